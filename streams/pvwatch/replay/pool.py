"""Where a replay's engines run: in this process or in several, one BLAS thread to each."""

from __future__ import annotations

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Protocol

from threadpoolctl import threadpool_limits

from pvwatch.telemetry.plant import Plant
from pvwatch_models.errors import PvwatchError

if TYPE_CHECKING:
    from pvwatch.replay.task import Outcome, Task

#: With fewer plants to each, processes spend what they gain on starting and waiting.
PLANTS_PER_JOB = 2


class Job(Protocol):
    """Keeps some of the sites. Each `start` must be followed by one `wait`."""

    def start(self, tasks: Sequence[Task]) -> None: ...

    def wait(self) -> list[Outcome]: ...


class InProcess:
    """A job with no process of its own."""

    def __init__(self) -> None:
        # Not at the top: `load_blas_with_one_thread` must be able to run before numpy loads.
        from pvwatch.replay.task import Sites

        self._sites = Sites()
        self._tasks: Sequence[Task] = ()

    def start(self, tasks: Sequence[Task]) -> None:
        self._tasks = tasks

    def wait(self) -> list[Outcome]:
        return self._sites.run(self._tasks)


class _Remote:
    def __init__(self, pipe: Connection) -> None:
        self._pipe = pipe

    def start(self, tasks: Sequence[Task]) -> None:
        with _explaining_death():
            self._pipe.send(tasks)

    def wait(self) -> list[Outcome]:
        with _explaining_death():
            answer: list[Outcome] | PvwatchError = self._pipe.recv()
        if isinstance(answer, PvwatchError):
            raise answer
        return answer


def default_jobs(fleet: Mapping[str, Plant]) -> int:
    """Return how many processes this fleet can keep busy on this machine. A site takes one."""
    usable = getattr(os, "sched_getaffinity", None)
    cores = len(usable(0)) if usable else os.cpu_count() or 1
    sites = {plant.site or plant.id for plant in fleet.values()}
    return max(1, min(cores, len(sites), len(fleet) // PLANTS_PER_JOB))


def load_blas_with_one_thread() -> None:
    """Keep libraries that load from now on from starting threads: our matrices are tiny."""
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")


@contextmanager
def start_jobs(count: int) -> Iterator[list[Job]]:
    """Yield `count` jobs. Enter it before opening a database, which must not be forked."""
    if count == 1:
        with threadpool_limits(1), _collecting_seldom():
            yield [InProcess()]
        return
    # A fork spares each process half a second of imports, but would copy other threads' locks.
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    context = (
        multiprocessing.get_context("fork") if can_fork else multiprocessing.get_context("spawn")
    )
    jobs: list[Job] = []
    with ExitStack() as stack:
        with _ignoring_interrupts():
            for _ in range(count):
                ours, theirs = context.Pipe()
                process = context.Process(target=_serve, args=(theirs,), daemon=True)
                process.start()
                theirs.close()
                for end in (ours.close, process.join, process.kill):
                    stack.callback(end)
                jobs.append(_Remote(ours))
        yield jobs


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    load_blas_with_one_thread()
    job = InProcess()
    threadpool_limits(1)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError), _collecting_seldom():
        while True:
            job.start(pipe.recv())
            try:
                pipe.send(job.wait())
            except PvwatchError as error:
                pipe.send(error)


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """A day's close makes thousands of short-lived objects, and next to no cycles."""
    usual = gc.get_threshold()
    gc.set_threshold(50_000, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@contextmanager
def _explaining_death() -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError) as error:
        raise PvwatchError(
            "a replay process died, perhaps for want of memory. Earlier results are unchanged;"
            " try fewer --jobs."
        ) from error


@contextmanager
def _ignoring_interrupts() -> Iterator[None]:
    """Start processes deaf to Ctrl-C, which would otherwise print a traceback from each."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def _exit_with_parent() -> None:
    # A forked process holds the other end of its own pipe, and so would never see it close.
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
