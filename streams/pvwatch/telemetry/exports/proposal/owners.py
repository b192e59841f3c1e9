"""Whose each table is, judged from all the tables that are inspected together."""

from collections.abc import Sequence

from pvwatch.telemetry.exports.proposal.draft import Draft
from pvwatch.telemetry.exports.proposal.entry import Setting
from pvwatch.telemetry.exports.proposal.names import id_from_file, plant_id
from pvwatch.telemetry.fleet import Fleet
from pvwatch.telemetry.text import quoted

#: The site of a proposed fleet whose plants share a table or their weather.
PROPOSED_SITE = "site"
#: A weather file is of the plants within this many degrees of its place, about 25 km.
_NEAR_DEG = 0.25
_FROM_NAME = "from the file's name; it must be an id in the fleet file"


def assign_owners(drafts: Sequence[Draft], fleet: Fleet) -> None:
    """Give an owner to each draft that lacks one."""
    placed: list[Draft] = []
    for draft in drafts:
        if draft.owner is None and draft.output:
            draft.owner = [_plant_setting(draft, placed, fleet)]
            draft.plant = str(draft.owner[0].value)
            draft.peaks_w = {draft.plant: draft.peaks_w[""]}
            placed.append(draft)
    powered = list(dict.fromkeys(id_ for draft in drafts for id_ in draft.peaks_w))
    for draft in drafts:
        if draft.owner is None:
            draft.owner = [_weather_setting(draft, powered, fleet)]


def _plant_setting(draft: Draft, placed: Sequence[Draft], fleet: Fleet) -> Setting:
    clashes = [other for other in placed if _contradict(draft, other)]
    own = id_from_file(draft.file_name)
    if draft.plant:
        rivals = [quoted(other.file_name) for other in clashes if other.plant == draft.plant]
        doubt = f"{rivals[0]} has other power at the same times" if rivals else ""
        return Setting("plant", draft.plant, doubt=doubt)
    if fleet:
        return Setting("plant", own, doubt=_FROM_NAME)
    taken = {other.plant for other in clashes}
    for other in placed:
        if other.plant not in taken and other.sample.table.header == draft.sample.table.header:
            return Setting("plant", other.plant, f"carries on from {quoted(other.file_name)}")
    while own in taken:
        own = plant_id(f"{own[:58]}-{len(placed) + 1}")
    return Setting("plant", own, _FROM_NAME)


def _contradict(one: Draft, other: Draft) -> bool:
    """Tell whether two tables mostly give different power for the times that they share."""
    ours, theirs = (
        {
            time: cell * (draft.output.unit.factor if draft.output.unit else 1)
            for time, cell in zip(draft.sample.stamps, draft.output.columns[0].cells, strict=True)
            if isinstance(cell, float) and cell
        }
        if draft.output
        else {}
        for draft in (one, other)
    )
    shared = ours.keys() & theirs.keys()
    return 2 * sum(abs(ours[time] / theirs[time] - 1) > 1e-6 for time in shared) > len(shared)


def _weather_setting(draft: Draft, powered: Sequence[str], fleet: Fleet) -> Setting:
    if draft.plant:
        return Setting("plant", draft.plant)
    if not fleet and powered:
        return Setting("site", PROPOSED_SITE) if len(powered) > 1 else Setting("plant", powered[0])
    stated = draft.sample.stated
    near = [
        plant
        for plant in fleet.values()
        if abs((plant.latitude or 0) - (stated.latitude or 999)) < _NEAR_DEG
        and abs((plant.longitude or 0) - (stated.longitude or 999)) < _NEAR_DEG
    ]
    for plants in (near, [fleet[id_] for id_ in powered if id_ in fleet], list(fleet.values())):
        if len(sites := {plant.site for plant in plants}) == 1 and None not in sites:
            return Setting("site", sites.pop())
        if len(plants) == 1:
            return Setting("plant", plants[0].id)
    doubt = f'{_FROM_NAME}. For weather that plants share, write site = "ID" instead'
    return Setting("plant", id_from_file(draft.file_name), doubt=doubt)
