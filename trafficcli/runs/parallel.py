"""Running tasks side by side: in this process, in local workers, or as Slurm jobs."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, Protocol, TypeVar

from pydantic import Field, NonNegativeInt, PositiveInt

from trafficcli.settings import Settings
from trafficcli.training.settings import WORKER_NUMBER

THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
POLL_SECONDS = 0.05

Task = TypeVar("Task", bound=Callable[[], Any])


class Job(Protocol):
    def done(self) -> bool: ...
    def result(self) -> Any: ...
    def cancel(self) -> Any: ...


class Launcher(Settings):
    """The `launcher` section of the config. `parameters` go to submitit as they are."""

    backend: Literal["processes", "slurm", "submitit_local"] = "processes"
    parameters: dict[str, Any] = Field(default_factory=dict)
    requeues: NonNegativeInt = 5
    """How often a job that reaches its time limit goes back into the queue."""

    @property
    def submits(self) -> bool:
        """Whether tasks go to a scheduler, and so perhaps to other machines."""
        return self.backend != "processes"


class Parallel(Settings):
    """At most `jobs` tasks at a time."""

    jobs: PositiveInt = 1
    """How many trials, seeds or ensemble members run at a time."""
    launcher: Launcher = Launcher()

    def run(self, tasks: Iterable[Task], logs: Path) -> Iterator[tuple[Task, Job]]:
        """Yield each task with its finished job. The next is drawn only when a place is free."""
        slots = [self._slot(logs, number) for number in range(self.jobs)]
        waiting = iter(tasks)
        running: dict[int, tuple[Task, Job]] = {}
        try:
            while True:
                for index, slot in enumerate(slots):
                    if index not in running and (task := next(waiting, None)) is not None:
                        running[index] = task, slot.submit(task)
                if not running:
                    return
                finished = [index for index, (_, job) in running.items() if job.done()]
                yield from map(running.pop, finished)
                if not finished:
                    time.sleep(POLL_SECONDS)
        finally:
            for _, job in running.values():
                job.cancel()
            for slot in slots:
                slot.shutdown()

    def check(self) -> None:
        """Refuse a launcher that cannot work here, before anything is written."""
        if self.launcher.submits:
            self._slot(Path())

    def _slot(self, logs: Path, number: int = 0) -> "_Here":
        if self.launcher.submits:
            return _Submitit(self.launcher, logs)
        return _Here() if self.jobs == 1 else _Worker(max(_cores() // self.jobs, 1), number)


class _Here:
    def submit(self, task: Callable[[], Any]) -> Job:
        future: Future = Future()
        try:
            future.set_result(task())
        except Exception as error:
            future.set_exception(error)
        return future

    def shutdown(self) -> None:
        pass


class _Worker(_Here):
    """One lasting process, so that imports and data are paid for once. A crash costs one task."""

    def __init__(self, threads: int, number: int) -> None:
        self.threads, self.number = threads, number
        self.pool: ProcessPoolExecutor | None = None
        self.latest: Future | None = None

    def submit(self, task: Callable[[], Any]) -> Job:
        crashed = self.latest and isinstance(self.latest.exception(), BrokenProcessPool)
        if self.pool is None or crashed:
            context = multiprocessing.get_context("spawn")
            self.pool = ProcessPoolExecutor(1, context, _serve, (self.threads, self.number))
            self.starting = self.pool.submit(os.getpid)
        self.latest = self.pool.submit(task)
        return self.latest

    def shutdown(self) -> None:
        if self.pool and self.latest:
            if not self.latest.done():
                with suppress(BrokenProcessPool, ProcessLookupError):
                    os.kill(self.starting.result(), signal.SIGTERM)
            self.pool.shutdown(cancel_futures=True)


class _Submitit(_Here):
    def __init__(self, launcher: Launcher, logs: Path) -> None:
        from trafficcli.runs.cluster import Queue

        self.queue = Queue(launcher.backend, launcher.parameters, launcher.requeues, logs)

    def submit(self, task: Callable[[], Any]) -> Job:
        return self.queue.submit(task)


def _serve(threads: int, number: int) -> None:
    """Set up a worker: its share of the cores and GPUs, and an end when its parent's comes."""
    from threadpoolctl import threadpool_limits

    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))
    os.environ[WORKER_NUMBER] = str(number)
    threadpool_limits(threads)
    # Ctrl-C reaches the whole process group; the parent passes it on as one SIGTERM.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
