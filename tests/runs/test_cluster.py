"""Jobs through submitit: its local executor, and stand-ins for Slurm's commands."""

import functools
import os
import pickle
from pathlib import Path

import pytest
import submitit
import torch

from tests.support.records import NETWORK, OFFLINE, results, write_data
from trafficcli.errors import TrainingError
from trafficcli.models.members import MemberFit
from trafficcli.runs import cluster
from trafficcli.runs.folder import RunFolder

pytestmark = pytest.mark.usefixtures("_quick")
ENSEMBLE = ["train", *NETWORK, *OFFLINE, "model.members=2", "launcher=slurm", "output=run"]


@pytest.fixture
def slurm(monkeypatch):
    """A function that sets what one of Slurm's commands does."""

    def script(name, body):
        Path("bin", name).write_text(f"#!/bin/sh\n{body}\n")
        Path("bin", name).chmod(0o755)

    write_data()
    Path("bin").mkdir()
    monkeypatch.setenv("PATH", f"{Path('bin').resolve()}:{os.environ['PATH']}")
    for name in ("srun", "scancel", "sacct"):
        script(name, "")
    script("sbatch", "echo Submitted batch job 42")
    return script


@pytest.fixture
def submitted(slurm, monkeypatch):
    """The tasks as they were sent. Each runs at once, here, as it would on its node."""
    sent = []

    class Job:
        def __init__(self, _, function):
            sent.append(pickle.loads(pickle.dumps(function)).task)
            self.job_id, self.paths = "42", submitit.core.utils.JobPaths("jobs", "42")
            self.done, self.result = lambda: True, function

    monkeypatch.setattr(submitit.AutoExecutor, "submit", lambda *given: Job(*given))
    return sent


def test_a_trial_that_outlives_its_time_limit_twice_ends_the_same(traffic, monkeypatch):
    write_data()
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    model = [*NETWORK, "model._target_=tests.support.timing_out.TimingOut", "training.epochs=3"]
    sweep = ["sweep", *model, *OFFLINE, "seed=choice(0)"]
    limit = ["launcher.parameters.timeout_min=9", "launcher.requeues=2"]
    traffic(*sweep, "launcher=submitit_local", *limit, "output=queued")
    traffic(*sweep, "output=straight")
    assert results("queued") == results("straight") != {}
    (log,) = Path("queued/jobs").glob("*.out")
    assert log.read_text().count("Job has timed out") == 2


@pytest.mark.parametrize("model", [["model.members=2"], ["model=blend"]])
def test_a_submitted_member_carries_auto(traffic, slurm, monkeypatch, model):
    def submit(queue, task):
        devices.append(pickle.loads(pickle.dumps(task)).model._device)
        raise KeyboardInterrupt

    devices = []
    monkeypatch.setattr(cluster.Queue, "submit", submit)
    traffic("train", *OFFLINE, *model, "launcher=slurm", status=130)
    assert devices == ["auto"]


def test_a_gpu_that_only_the_nodes_have_can_be_asked_for(traffic, submitted, monkeypatch):
    def on_the_node(task):
        task.model.to("cpu")
        return run(task)

    run = MemberFit.__call__
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    monkeypatch.setattr(MemberFit, "__call__", on_the_node)
    assert "This machine has no cuda" in traffic(*ENSEMBLE, "device=cuda")
    assert [task.model._device for task in submitted] == ["cuda", "cuda"]
    assert RunFolder(Path("run")).finished

    sweep = ["sweep", *NETWORK, *OFFLINE, "seed=0,1", "launcher=slurm", "device=cuda"]
    assert "no such GPU on this machine" in traffic(*sweep, status=1)
    assert [task.config["device"] for task in submitted[2:]] == ["cuda", "cuda"]


def test_a_diverging_member_gives_one_message(traffic, submitted):
    message = traffic(*ENSEMBLE, "training.learning_rate=1e30", status=1).splitlines()[-1]
    assert message.startswith("error: Training stopped in epoch 1")


def test_a_refusal_by_sbatch_gives_one_message_and_the_run_can_go_on(traffic, slurm):
    slurm("sbatch", "echo 'sbatch: error: invalid partition specified: gpus' >&2; exit 1")
    message = traffic(*ENSEMBLE, status=2).splitlines()[-1]
    assert message.startswith("error: sbatch refused the job")
    assert "invalid partition" in message
    traffic("train", "resume=run")


def test_a_suspended_job_is_waited_for_and_a_lost_one_names_its_state(slurm, monkeypatch):
    def report(state):
        slurm("sacct", f"echo 'JobID|State|NodeList'; echo '42|{state}|node'")
        cluster._WATCHER.update()

    monkeypatch.setattr(cluster, "_WATCHER", cluster._Watcher())
    monkeypatch.setattr(submitit.Job, "_results_timeout_s", 0)
    job = cluster.Queue("slurm", {}, 0, Path("jobs")).submit(functools.partial(pow, 2, 3))
    assert not job.done()
    for state in ("SUSPENDED", "REQUEUE_HOLD", "RUNNING"):
        report(state)
        assert not job.done()
    report("OUT_OF_MEMORY")
    with pytest.raises(TrainingError, match="Job 42 ended in the state OUT_OF_MEMORY"):
        job.result()
