"""Fetching a fleet's weather once, or round after round."""

import logging
import math
from pathlib import Path
from typing import NoReturn

from pvwatch.telemetry.fleet import Fleet, load_fleet
from pvwatch.weather.allowance import HOUR_S, Clock
from pvwatch.weather.fetch import Fetcher, Tally
from pvwatch.weather.open_meteo import Unavailable
from pvwatch.weather.outputs import Output
from pvwatch.weather.places import Place, places_of
from pvwatch_models.errors import InputError, PvwatchError

log = logging.getLogger(__name__)

#: A round begins this long after the hour, when the service has the hour that ended.
AFTER_THE_HOUR_S = 600
#: The wait after a failed round doubles from the first of these to the second.
FIRST_BACK_OFF_S, LONGEST_BACK_OFF_S = 60, HOUR_S
#: Rounds may take this share of a day's calls. The rest is for retries and catching up.
ROUNDS_SHARE = 0.9


class Run:
    """A fleet file's places, and the rounds that fetch their weather."""

    def __init__(self, fleet_file: Path, fetcher: Fetcher, output: Output, clock: Clock) -> None:
        self._fleet_file, self._fetcher, self._output = fleet_file, fetcher, output
        self._clock, self._said = clock, dict[str, str]()
        self._fleet, self.places = self._read_fleet()

    def once(self, tally: Tally) -> None:
        """Raises PvwatchError. What was fetched until then is kept, and counted in `tally`."""
        with self._output.round(self._fleet):
            self._fetcher.fetch(self.places, tally)

    def follow(self) -> NoReturn:
        """Fetch each hour as it ends. A failure costs one line, and is made up for later."""
        back_off_s = FIRST_BACK_OFF_S
        while True:
            tally = Tally()
            try:
                self.once(tally)
            except PvwatchError as failure:
                self._say("failure", f"{failure} Trying again until it works.")
                asked_s = failure.wait_s if isinstance(failure, Unavailable) else 0
                self._clock.sleep(max(back_off_s, asked_s))
                back_off_s = min(2 * back_off_s, LONGEST_BACK_OFF_S)
            else:
                self._say("failure", "")
                self._say("refusals", refusals_of(tally))
                log.info("%s", summary_of(tally, len(self.places)))
                back_off_s = FIRST_BACK_OFF_S
                since_s = (self._clock.now() - AFTER_THE_HOUR_S) % HOUR_S
                self._clock.sleep(self._period_h() * HOUR_S - since_s)
            try:
                self._fleet, self.places = self._read_fleet()
                self._say("fleet", "")
            except InputError as error:
                self._say("fleet", f"Keeping the fleet as it was: {error}")

    def _read_fleet(self) -> tuple[Fleet, list[Place]]:
        fleet = load_fleet(self._fleet_file)
        places, unlocated = places_of(fleet)
        if not places:
            raise InputError(
                f"{self._fleet_file}: no plant has a latitude and longitude. Add them."
            )
        if unlocated:
            names = ", ".join(unlocated[:5]) + f" and {len(unlocated) - 5} more" * (
                len(unlocated) > 5
            )
            self._say("unlocated", f"No weather for {names}: add a latitude and longitude.")
        return fleet, places

    def _period_h(self) -> int:
        allowed = ROUNDS_SHARE * self._fetcher.service.allowance.calls_per_day
        calls = len(self.places) * (3 if self._fetcher.request.satellite else 2)
        hours = math.ceil(24 * calls / allowed) if allowed else 1
        if hours > 1:
            self._say("period", f"Fetching every {hours} hours, to keep within --calls-per-day.")
        return hours

    def _say(self, topic: str, message: str) -> None:
        """Warn, unless this is what was last said on the topic."""
        if message and message != self._said.get(topic):
            log.warning("%s", message)
        self._said[topic] = message


def summary_of(tally: Tally, places: int) -> str:
    text = f"Fetched {tally.readings:,} hourly readings and {tally.forecasts:,} rain forecasts"
    text += f" for {places:,} place{'s' * (places != 1)}."
    if tally.unlit_hours:
        text += f" The service has no light for {tally.unlit_hours:,} hours."
    return text


def refusals_of(tally: Tally) -> str:
    """Return one line on the places that were refused, or nothing."""
    if not tally.refusals:
        return ""
    (place, reason), *others = tally.refusals.items()
    return f"No weather for {place}{f' and {len(others)} more' if others else ''}: {reason}"
