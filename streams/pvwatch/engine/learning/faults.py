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
    if dc is not None and steps:
        since = dc.since
        min(steps, key=lambda step: abs(step.since - since)).dc_evidence, dc = dc.evidence, None
    if dc is not None and deficit is not None:
        seen = deficit.evidence.partition(" Check ")[0]
        deficit, dc = replace(deficit, evidence=f"{seen} {dc.evidence}"), None
    return (*(_of_step(plant, step) for step in steps), *(each for each in (deficit, dc) if each))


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
    check = step.dc_evidence or "Check the string fuses and connectors, and look for new shade."
    evidence = f"{proof}: a fault, not dirt. {check}"
    if step.by_light:
        return LastingFault(step.since, step.factor, "sustained_loss", step.confirmed, evidence)
    return LastingFault(step.since, step.factor, "peer_deficit", step.confirmed, evidence)
