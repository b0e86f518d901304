"""Tasks as jobs of a scheduler, through submitit."""

import traceback
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import submitit
from submitit.core.utils import FailedSubmissionError, UncompletedJobError
from submitit.helpers import DelayedSubmission
from submitit.slurm.slurm import SlurmInfoWatcher

from trafficcli.errors import TrainingError, UserError

# The states that a Slurm job does not leave. submitit takes any that it does not know for an end.
FINAL_STATES = (
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"),
    *("OUT_OF_MEMORY", "REVOKED", "TIMEOUT"),
)


class _Watcher(SlurmInfoWatcher):
    def is_done(self, job_id: str, mode: str = "standard") -> bool:
        return self.get_state(job_id, mode).upper().startswith(FINAL_STATES)


# One for all jobs, so that one call of `sacct` asks about them all.
_WATCHER = _Watcher(delay_s=60)


class Queue:
    """requeues: how often a job may reach its time limit and go on."""

    def __init__(
        self, backend: str, parameters: Mapping[str, Any], requeues: int, logs: Path
    ) -> None:
        cluster = "slurm" if backend == "slurm" else "local"
        limit: dict[str, Any] = {f"{cluster}_max_num_timeout": requeues}
        try:
            self.executor = submitit.AutoExecutor(logs, cluster, **limit)
            given = {name: value for name, value in parameters.items() if value is not None}
            self.executor.update_parameters(**given)
        except (RuntimeError, NameError, ValueError, AssertionError) as error:
            raise UserError(
                f"launcher.backend={backend} cannot be used: {str(error).splitlines()[0]} "
                "Run this on a cluster's login node, and check launcher.parameters."
            ) from None

    def submit(self, task: Callable[[], Any]) -> "Submitted":
        try:
            job = self.executor.submit(_Requeued(task))
        except (UncompletedJobError, FailedSubmissionError) as error:
            raise UserError(
                f"sbatch refused the job: {' '.join(str(error).split()).rstrip('.')}. "
                "Change launcher.parameters, and go on with resume=."
            ) from None
        if isinstance(job, submitit.SlurmJob):
            job.watcher = _WATCHER
        return Submitted(job)


@dataclass(frozen=True)
class Submitted:
    """A job whose failure is raised as one message."""

    job: submitit.Job

    def done(self) -> bool:
        return self.job.done()

    def cancel(self) -> None:
        self.job.cancel(check=False)

    def result(self) -> Any:
        name, see_log = f"Job {self.job.job_id}", f"Its log is {self.job.paths.stderr}."
        try:
            outcome = self.job.result()
        except UncompletedJobError:
            raise TrainingError(
                f"{name} ended in the state {self.job.state} without a result. {see_log} Check "
                "the time and memory in launcher.parameters, and go on with resume=."
            ) from None
        if isinstance(outcome, UserError | TrainingError):
            raise outcome
        if isinstance(outcome, _Crash):
            raise TrainingError(f"{name} failed with {outcome.cause}. {see_log}")
        return outcome


@dataclass(frozen=True)
class _Crash:
    cause: str


@dataclass(frozen=True)
class _Requeued:
    """A task that goes on from its own checkpoints whenever it is started again.

    It returns its error, of which submitit would keep only the text of the traceback.
    """

    task: Callable[[], Any]

    def __call__(self) -> Any:
        try:
            # A copy does the work, so that `checkpoint` stores no device or open file of this node.
            return deepcopy(self.task)()
        except (UserError, TrainingError) as error:
            traceback.print_exc()
            return error
        except UncompletedJobError:
            return TrainingError(
                "The job reached its time limit too often. Raise launcher.parameters.timeout_min "
                "or launcher.requeues, and go on with resume=."
            )
        except Exception as error:
            traceback.print_exc()
            return _Crash(" ".join(f"{type(error).__name__}: {error}".split()).rstrip("."))

    def checkpoint(self) -> DelayedSubmission:
        """submitit calls this shortly before the time limit, and on pre-emption."""
        return DelayedSubmission(self)
