"""Following the fleet file as it changes."""

import asyncio
import logging
from collections import defaultdict
from pathlib import Path

from pvwatch.telemetry.fleet import load_fleet
from pvwatch.telemetry.plant import Plant
from pvwatch_models.errors import InputError

log = logging.getLogger(__name__)


class FleetFile:
    """The last valid contents of the fleet file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._stamp = self._read_stamp()
        self._load()

    async def refresh(self) -> None:
        stamp = self._read_stamp()
        if stamp == self._stamp:
            return
        # Half a file can be valid too, so let whoever writes it finish.
        await asyncio.sleep(0.3)
        if stamp != self._read_stamp():
            return
        self._stamp = stamp
        try:
            await asyncio.to_thread(self._load)
        except InputError as error:
            log.error("Keeping the old fleet: %s", error)
        else:
            log.info(
                "Loaded the changed fleet file", extra={"fields": {"plants": len(self.plants)}}
            )

    def _load(self) -> None:
        plants = load_fleet(self._path)
        sites: dict[str, list[Plant]] = defaultdict(list)
        for plant in plants.values():
            if plant.site:
                sites[plant.site].append(plant)
        self.plants, self.sites = plants, dict(sites)

    def _read_stamp(self) -> tuple[int, int, int] | None:
        try:
            stat = self._path.stat()
        except OSError:
            return None
        return stat.st_ino, stat.st_mtime_ns, stat.st_size
