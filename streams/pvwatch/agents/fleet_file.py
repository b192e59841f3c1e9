"""Following the fleet file as it changes."""

import asyncio
import logging
from pathlib import Path

from pvwatch.engine.site import sites_of
from pvwatch.telemetry.fleet import Fleet, load_fleet
from pvwatch_models.errors import InputError

log = logging.getLogger(__name__)


class FleetFile:
    """The last valid contents of the fleet file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._stamp = self._read_stamp()
        self._use(load_fleet(path))

    async def refresh(self) -> bool:
        """Load the file if it has changed, and return whether the fleet is now another."""
        stamp = self._read_stamp()
        if stamp == self._stamp:
            return False
        # Half a file can be valid too, so let whoever writes it finish.
        await asyncio.sleep(0.3)
        if stamp != self._read_stamp():
            return False
        try:
            plants = await asyncio.to_thread(load_fleet, self._path)
        except InputError as error:
            self._stamp = stamp
            log.error("Keeping the old fleet: %s", error)
            return False
        self._stamp = stamp
        self._use(plants)
        log.info("Loaded the changed fleet file", extra={"fields": {"plants": len(plants)}})
        return True

    def _use(self, plants: Fleet) -> None:
        self.plants, self.sites = plants, sites_of(plants.values())

    def _read_stamp(self) -> tuple[int, int, int] | None:
        try:
            stat = self._path.stat()
        except OSError:
            return None
        return stat.st_ino, stat.st_mtime_ns, stat.st_size
