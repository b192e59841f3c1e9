"""One fault is one entry in the ledger, whichever of history, peers and DC values have seen it."""

from collections.abc import Sequence

from msgspec.structs import replace

from pvwatch.engine.learning.performance import StepFault
from pvwatch.engine.losses.ledger import LastingFault
from pvwatch.telemetry.plant import Plant

#: Less rain than this proves nothing by failing to clean.
CLEANING_RAIN_MM = 10.0


def lasting_faults(
    plant: Plant, steps: Sequence[StepFault], deficit: LastingFault | None, dc: LastingFault | None
) -> tuple[LastingFault, ...]:
    """Return the plant's faults. A deficit is only what the steps leave unexplained."""
    faults = [_of_step(plant, step) for step in steps] + [deficit] * (deficit is not None)
    found = [fault for fault in faults if fault is not None]
    if dc is None:
        return tuple(found)
    if not found:
        return (dc,)
    same = min(found, key=lambda fault: abs(fault.since - dc.since))
    joined = replace(same, evidence=f"{same.evidence.partition(' Check ')[0]} {dc.evidence}")
    return tuple(joined if fault is same else fault for fault in found)


def _of_step(plant: Plant, step: StepFault) -> LastingFault:
    proof = "It fell in one step"
    if step.unmasked and step.by_light:
        proof = "A cleaning did not restore that much"
    elif step.washed:
        proof += " and a wash did not restore it"
    elif step.rain_mm >= CLEANING_RAIN_MM:
        proof += f" and {step.rain_mm:.0f} mm of rain did not restore it"
    if step.by_peers:
        proof += f", while the other plants of {plant.site} held their level"
    evidence = (
        f"{proof}: a fault, not dirt. Check the string fuses and connectors, and look for new"
        " shade."
    )
    if step.by_light:
        return LastingFault(step.since, step.factor, "sustained_loss", step.confirmed, evidence)
    return LastingFault(step.since, step.factor, "peer_deficit", step.confirmed, evidence)
