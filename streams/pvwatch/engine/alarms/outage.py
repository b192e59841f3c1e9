"""No power in good light."""

from msgspec import Struct

from pvwatch.engine.alarms.book import Alarms, energy
from pvwatch.engine.alarms.evidence import Moment
from pvwatch.engine.calendar import calendar_of, spoken
from pvwatch.engine.day.stops import STOPPED_SHARE
from pvwatch.telemetry.plant import Plant


class Outage(Struct, tag="outage"):
    since: float | None = None
    bright_s: float = 0.0
    lost_kwh: float = 0.0
    raised: bool = False

    def watch(self, plant: Plant, moment: Moment, alarms: Alarms) -> None:
        running = moment.power_w > STOPPED_SHARE * 1000 * plant.capacity_kw
        withdrawn = self.raised and "outage" not in alarms
        if self.since is not None and (running or withdrawn):
            alarms.close("outage", moment.time)
            self.since, self.bright_s, self.lost_kwh, self.raised = None, 0.0, 0.0, False
        if running or moment.maintenance or not moment.irradiance_wm2:
            return
        if moment.irradiance_wm2 >= plant.outage_irradiance_wm2:
            self.since = self.since or moment.time - moment.seconds
            self.bright_s += moment.seconds
        if self.since is None:
            return
        self.lost_kwh += moment.shortfall_kwh
        if self.bright_s >= 60 * plant.outage_minutes and self.lost_kwh >= moment.resolution_kwh:
            began = calendar_of(plant.timezone).local(self.since)
            detail = (
                f"{plant.id} has made no power in good light since {began:%H:%M} "
                f"on {spoken(began)} ({energy(self.lost_kwh)} lost). Check the inverter's display, "
                "the breakers and the grid connection."
            )
            alarms.keep("outage", "outage", moment.time, self.lost_kwh, detail)
            self.raised = True
