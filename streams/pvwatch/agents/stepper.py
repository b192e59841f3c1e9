"""Running the engine's slow steps in other processes, so that the worker's loop stays free."""

import asyncio
import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar, TypeVarTuple

from pvwatch.agents.health import Health

log = logging.getLogger(__name__)

#: A day's close takes well under a second, and a first one some seconds for its imports.
TIMEOUT_S = 90.0
#: A process may die by chance, but a step that kills this many is to blame.
ATTEMPTS = 3

_T = TypeVar("_T")
_Arguments = TypeVarTuple("_Arguments")


class StepLost(Exception):
    """A step hung, or killed its process each time."""


class _Process:
    """One process, in a pool of its own so that its death costs no other step."""

    def __init__(self) -> None:
        self._pool: ProcessPoolExecutor | None = None
        self._pid: int | None = None

    async def pool(self) -> ProcessPoolExecutor:
        while self._pool is None or self._pid is None:
            # A fork would copy the locks of the Kafka client's threads.
            context = multiprocessing.get_context("spawn")
            self._pool = self._pool or ProcessPoolExecutor(1, context, _follow_parent)
            try:
                self._pid = await asyncio.wrap_future(self._pool.submit(os.getpid))
            except BrokenProcessPool:
                log.warning("A refit process died as it started")
                self.discard()
                await asyncio.sleep(1)
        return self._pool

    def kill(self) -> None:
        for child in multiprocessing.active_children():
            if child.pid == self._pid:
                child.kill()
        self.discard()

    def discard(self) -> None:
        if self._pool:
            self._pool.shutdown(wait=self._pid is not None, cancel_futures=True)
        self._pool = self._pid = None


class Stepper:
    """Up to `jobs` processes, each started when it is first needed."""

    def __init__(self, jobs: int, health: Health) -> None:
        self._health = health
        #: Hold it around `run`, to gather the arguments only when a process is free.
        self.turn = asyncio.Semaphore(jobs)
        self._processes = [_Process() for _ in range(jobs)]
        self._idle = asyncio.LifoQueue[_Process]()
        for process in self._processes:
            self._idle.put_nowait(process)

    async def run(
        self,
        step: Callable[[*_Arguments], _T],
        *arguments: *_Arguments,
        timeout_s: float = TIMEOUT_S,
    ) -> _T:
        """Run a pure function, again if its process dies."""
        process = await self._idle.get()
        try:
            for _ in range(ATTEMPTS):
                pool, started = await process.pool(), time.monotonic()
                try:
                    async with asyncio.timeout(timeout_s):
                        return await asyncio.wrap_future(pool.submit(step, *arguments))
                except BrokenProcessPool:
                    log.warning("A refit process died; starting another")
                    process.discard()
                except TimeoutError:
                    process.kill()
                    raise StepLost(f"it took over {timeout_s:g} s") from None
                finally:
                    self._health.count(refits=1, refit_seconds=time.monotonic() - started)
                    self._health.progressed()
            raise StepLost(f"its process died {ATTEMPTS} times")
        finally:
            self._idle.put_nowait(process)

    def close(self) -> None:
        for process in self._processes:
            process.kill()


def _follow_parent() -> None:
    """Leave signals to the worker, and die with it however it dies."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()
