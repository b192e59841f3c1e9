"""The availability reports as JSON. An unknown value is null."""

import msgspec

from pvwatch.availability.fleet import PlantAvailability
from pvwatch.availability.system import Solution
from pvwatch_models.reliability import Surrogates

VERSION = 1


def solution_json(solution: Solution, surrogates: Surrogates | None) -> str:
    return _json(**msgspec.structs.asdict(solution), surrogates=surrogates)


def fleet_json(plants: list[PlantAvailability]) -> str:
    return _json(plants=plants)


def _json(**members: object) -> str:
    # The only foreign objects are the surrogates' DataFrames.
    raw = msgspec.json.encode(
        {"version": VERSION, **members}, enc_hook=lambda frame: frame.to_dict("index")
    )
    return msgspec.json.format(raw).decode()
