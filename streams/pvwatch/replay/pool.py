"""Where a replay's engines run: in this process or in several, one BLAS thread to each."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sized
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import ParamSpec, TypeVar

from threadpoolctl import threadpool_limits

from pvwatch_models.errors import PvwatchError

P = ParamSpec("P")
T = TypeVar("T")

#: With fewer plants to each, processes spend what they gain on starting and waiting.
PLANTS_PER_JOB = 2


def default_jobs(fleet: Sized) -> int:
    """Return how many processes this fleet can keep busy on this machine."""
    usable = getattr(os, "sched_getaffinity", None)
    cores = len(usable(0)) if usable else os.cpu_count() or 1
    return max(1, min(cores, len(fleet) // PLANTS_PER_JOB))


def load_blas_with_one_thread() -> None:
    """Keep libraries that load from now on from starting threads: our matrices are tiny."""
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")


@contextmanager
def executor(jobs: int) -> Iterator[Executor]:
    """Yield `jobs` processes. Enter it before opening a database, which must not be forked."""
    if jobs == 1:
        with threadpool_limits(1):
            yield _InProcess()
        return
    # A fork spares each process half a second of imports, but would copy other threads' locks.
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    context = multiprocessing.get_context("fork" if can_fork else "spawn")
    pool = ProcessPoolExecutor(jobs, context, _prepare_process)
    try:
        with _ignoring_interrupts():
            for _ in range(jobs):
                pool.submit(int)
        yield pool
    except BrokenProcessPool as error:
        raise PvwatchError(
            "a replay process died, perhaps for want of memory. Earlier results are unchanged;"
            " try fewer --jobs."
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)


class _InProcess(Executor):
    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        future: Future[T] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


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


def _prepare_process() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    load_blas_with_one_thread()
    threadpool_limits(1)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    # A pool's processes would wait for ever on a parent that was killed.
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
