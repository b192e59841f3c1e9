"""Each alarm's sentence, written for someone about to send a van."""

from pvwatch.engine.alarms.episodes import Episode
from pvwatch.engine.calendar import calendar_of, spoken
from pvwatch.engine.losses.ledger import LastingFault
from pvwatch.telemetry.plant import Plant


def energy(kwh: float) -> str:
    if kwh >= 10_000:
        return f"{kwh / 1000:,.0f} MWh"
    return f"{kwh:,.0f} kWh" if kwh >= 10 else f"{kwh:.1f} kWh"


def of_passing(plant: Plant, episode: Episode) -> str:
    began = calendar_of(plant.timezone).local(episode.since)
    lost_kwh = episode.lost_kwh or 0.0
    since = f"since {began:%H:%M} on {spoken(began)} ({energy(lost_kwh)} lost)"
    if episode.cause == "outage":
        return (
            f"{plant.id} has made no power in good light {since}. Check the inverter's display,"
            " the breakers and the grid connection."
        )
    if episode.cause == "snow":
        return f"{plant.id} has been under snow {since}. It should recover when that slides off."
    if episode.cause == "curtailment":
        return f"{plant.id} has been held under what the light allows {since}. {_limit(plant)}"
    return (
        f"{plant.id} has made {lost_kwh / max(episode.due_kwh, 1e-9):.0%} less than expected"
        f" {since}. Check for a tripped inverter or combiner, and for derating."
    )


def of_lasting(plant: Plant, episode: Episode, fault: LastingFault) -> str:
    began = calendar_of(plant.timezone).local(episode.since)
    return (
        f"{plant.id} has made {1 - fault.factor:.0%} less than expected since {spoken(began)}"
        f" ({energy(episode.lost_kwh or 0)} lost). {fault.evidence}"
    )


def _limit(plant: Plant) -> str:
    if plant.follows_load:
        return "It follows its load, as the fleet file says."
    if plant.export_limit_kw is not None:
        return f"Its export limit is {plant.export_limit_kw:g} kW."
    return (
        "That is curtailment by the grid or a controller. If it feeds only a load or a battery,"
        " set follows_load = true. If nobody limits it, check the inverter for derating."
    )
