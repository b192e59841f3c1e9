"""One plant's share of a batch, as a pure function that any process can run."""

from collections.abc import Sequence

import msgspec
from msgspec.structs import replace

from pvwatch.engine.plant import PlantEngine, Tick
from pvwatch.engine.results import Result
from pvwatch.engine.state import Snapshot
from pvwatch.telemetry.plant import Plant
from pvwatch.telemetry.records import Event, Located, Rejected
from pvwatch_models.errors import InputError

#: A record from a file, or one of pvwatch's own.
Input = Located | Event | Tick


def advance(
    plant: Plant, snapshot: Snapshot | None, inputs: Sequence[Input]
) -> tuple[Snapshot, list[Result]]:
    """Run a plant's engine on from `snapshot`. An input that breaks it costs only itself."""
    try:
        engine = PlantEngine(plant, snapshot)
        results = [result for each in inputs for result in _apply(engine, each)]
        return engine.snapshot(), results
    except InputError:
        raise
    except Exception as error:
        if len(inputs) == 1:
            return PlantEngine(plant, snapshot).snapshot(), [_blame(plant, inputs[0], error)]
    # The engine may be half changed, so go back, and find the input by halves.
    half = len(inputs) // 2
    snapshot, earlier = advance(plant, snapshot, inputs[:half])
    snapshot, later = advance(plant, snapshot, inputs[half:])
    return snapshot, earlier + later


def _apply(engine: PlantEngine, each: Input) -> list[Result]:
    if not isinstance(each, Located):
        return engine.apply(each)
    return [
        replace(result, source=each.source, line=each.line)
        if isinstance(result, Rejected)
        else result
        for result in engine.apply(each.record)
    ]


def _blame(plant: Plant, each: Input, error: Exception) -> Rejected:
    reason = f"a fault in pvwatch ({type(error).__name__}: {error}); please report it"
    if isinstance(each, Located):
        text = msgspec.json.encode(each.record).decode()
        return Rejected(each.source, each.line, plant.id, reason, text)
    return Rejected("pvwatch", None, plant.id, reason, msgspec.json.encode(each).decode())
