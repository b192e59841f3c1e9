"""A step down that stays, such as a lost string."""

from msgspec import Struct

from pvwatch.engine.alarms.book import Alarms, energy
from pvwatch.engine.alarms.evidence import Review
from pvwatch.engine.calendar import spoken
from pvwatch.engine.performance import Fault
from pvwatch.telemetry.plant import Plant

#: Less rain than this proves nothing by failing to clean.
TELLING_RAIN_MM = 10.0


class SustainedLoss(Struct, tag="sustained_loss"):
    """Keeps an alarm open for each fault that the soiling tracker has told from dirt."""

    def review(self, plant: Plant, review: Review, alarms: Alarms) -> None:
        faults = {f"step of {fault.since}": fault for fault in review.faults}
        for name in alarms.names("sustained_loss"):
            if name not in faults:
                alarms.close(name, review.time)
        for name, fault in faults.items():
            alarms.keep(name, "sustained_loss", review.time, fault.lost_kwh, _detail(plant, fault))


def _detail(plant: Plant, fault: Fault) -> str:
    proof = "It fell in one step"
    if fault.unmasked:
        proof = "A cleaning did not restore that much"
    elif fault.washed:
        proof += " and a wash did not restore it"
    elif fault.rain_mm >= TELLING_RAIN_MM:
        proof += f" and {fault.rain_mm:.0f} mm of rain did not restore it"
    return (
        f"{plant.id} has made {1 - fault.factor:.0%} less than expected since "
        f"{spoken(fault.since)} ({energy(fault.lost_kwh)} lost). {proof}: a fault, not dirt. "
        "Check the string fuses and connectors, and look for new shade."
    )
