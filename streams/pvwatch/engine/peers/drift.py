"""A pyranometer that drifts against the others of its site, while its plant's power does not."""

from statistics import median

from msgspec import Struct

from pvwatch.engine.alarms.book import Alarms
from pvwatch.engine.peers.ratios import scatter
from pvwatch.telemetry.plant import Plant

#: The first days tell how this sensor stands to the others, and how much that scatters.
BASELINE_DAYS = 7
#: Under the smallest step that opens a `sustained_loss`, so that the sensor is blamed first.
LEAST_DRIFT = 0.03
SIGNIFICANCE = 5.0
#: The plant hears again when the drift has changed by this much.
NEWS = 0.005
NAME = "drift"


class Drift(Struct, array_like=True):
    #: Each early day's ratio to the site, of irradiance and of output.
    baseline: list[tuple[float, float]] = []
    #: The verdict that the plant last heard.
    ratio: float | None = None

    def review(
        self, plant: Plant, time: float, light: float, output: float, alarms: Alarms
    ) -> bool:
        """Take in a day's two ratios to the site, and return whether the verdict has changed."""
        if len(self.baseline) < BASELINE_DAYS:
            self.baseline.append((round(light, 4), round(output, 4)))
            return self._verdict(None, time, alarms)
        lights, outputs = (list(each) for each in zip(*self.baseline, strict=True))
        drift = light / median(lights)
        least = max(LEAST_DRIFT, SIGNIFICANCE * scatter(lights)) / (1 if self.ratio is None else 2)
        # Another tilt moves a plant's light and its output alike through the year.
        unshared = drift / (output / median(outputs))
        if min(abs(drift - 1), 2 * abs(unshared - 1)) < least:
            return self._verdict(None, time, alarms)
        detail = (
            f"{plant.id}: irradiance_wm2 has drifted {drift - 1:+.0%} against the other sensors of "
            f"{plant.site}. Clean, level or recalibrate the pyranometer; the array is not at fault."
        )
        # A second after the plant's own close, which may open a sensor alarm too.
        alarms.keep(NAME, "sensor", time + 1, None, detail)
        return self._verdict(drift, time, alarms)

    def _verdict(self, ratio: float | None, time: float, alarms: Alarms) -> bool:
        if ratio is None:
            alarms.close(NAME, time + 1)
        if abs((ratio or 0) - (self.ratio or 0)) < NEWS:
            return False
        self.ratio = ratio
        return True
