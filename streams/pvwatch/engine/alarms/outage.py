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

    def watch(self, plant: Plant, moment: Moment, alarms: Alarms) -> None:
        if moment.power_w > STOPPED_SHARE * 1000 * plant.capacity_kw:
            if self.since is not None:
                alarms.close("outage", moment.time)
                self.since, self.bright_s, self.lost_kwh = None, 0.0, 0.0
            return
        if moment.maintenance or not moment.irradiance_wm2:
            return
        if moment.irradiance_wm2 >= plant.outage_irradiance_wm2:
            self.since = self.since or moment.time - moment.seconds
            self.bright_s += moment.seconds
        if self.since is None:
            return
        self.lost_kwh += moment.shortfall_kwh
        if self.bright_s >= 60 * plant.outage_minutes:
            began = calendar_of(plant.timezone).local(self.since)
            detail = (
                f"{plant.id} has made no power in good light since {began:%H:%M} "
                f"on {spoken(began)} ({energy(self.lost_kwh)} lost). Check the inverter's display, "
                "the breakers and the grid connection."
            )
            alarms.keep("outage", "outage", moment.time, self.lost_kwh, detail)
