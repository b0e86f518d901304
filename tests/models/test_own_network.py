import functools
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from torch import nn

import trafficcli
from tests.support.helpers import QUICK
from trafficcli import UserError
from trafficcli._config.overrides import as_overrides
from trafficcli.models.baselines.knn import NearestNeighbours

GUIDE = (Path(__file__).parents[2] / "docs/extending.md").read_text()
EXAMPLE = GUIDE.split("```python\n")[1].split("```")[0]


def test_the_guides_network_ends_on_a_leaderboard_beside_gbdt():
    smaller = "seeds=1, horizon=2, overrides=['dataset.days=14', 'training.epochs=3'])"
    names = {"__name__": "__main__"}
    exec(EXAMPLE.replace("seeds=1)", smaller), names)
    board = names["board"].set_index("model")
    assert set(board.index) == {"Mixer", "gbdt", "last value"}
    assert board["rmse"]["Mixer"] < board["rmse"]["last value"]
    assert 0.85 < board["picp"]["Mixer"] < 1


def test_the_guides_yaml_file_trains_it_and_a_run_imports_only_what_is_named(traffic, monkeypatch):
    Path("my_conf/model").mkdir(parents=True)
    Path("my_conf/model/mixer.yaml").write_text(GUIDE.split("```yaml\n")[1].split("```")[0])
    Path("my_networks.py").write_text(EXAMPLE.split("board =")[0] + "open('imported', 'w')\n")
    monkeypatch.syspath_prepend(Path.cwd())
    words = ["--config-dir", "my_conf", "model=mixer", "model.arguments.width=5", "model.members=2"]
    traffic("train", *words, *QUICK, "output=run")
    assert trafficcli.load("run").predictor.model.weights["1.network.module.lift.bias"].size == 5

    Path("imported").unlink()
    monkeypatch.setenv("TRAFFIC_PLUGINS", "")
    command = [sys.executable, "-m", "trafficcli", "evaluate", "run=run", "report=false"]
    refused = subprocess.run(command, capture_output=True, text=True)
    assert (refused.returncode, Path("imported").exists()) == (2, False)
    assert "TRAFFIC_PLUGINS=my_networks" in refused.stderr
    # Being loaded is not enough: a stranger's run could name any network of any library.
    with pytest.raises(UserError, match="my_networks"):
        trafficcli.evaluate("run")
    trafficcli.trust("my_networks")
    assert trafficcli.evaluate("run").metrics == trafficcli.RunResult("run").metrics


class OnTheGraph(nn.Module):
    def __init__(self, horizon, outputs, adjacency, hops=1):
        super().__init__()
        self.horizon, self.read = horizon, nn.LazyLinear(horizon * outputs)
        self.register_buffer("spread", torch.linalg.matrix_power(adjacency, hops))

    def forward(self, x):
        last = torch.cat([x[:, -1], self.spread @ x[:, -1]], dim=-1)
        return self.read(last).unflatten(-1, (self.horizon, -1)).transpose(1, 2)


@pytest.mark.parametrize("head", ["quantile", "gaussian", "histogram"])
def test_a_network_gets_the_graph_and_any_head(head):
    model = functools.partial(OnTheGraph, hops=2)
    run = trafficcli.train(
        model=model, overrides=[*QUICK, "dataset.detectors=3", f"model.head={head}"]
    )
    weights = run.model.predictor.model.weights
    assert weights["network.module.spread"].nonzero() == (0, 2)
    assert not any("to_head" in name for name in weights)
    assert trafficcli.evaluate(run, overrides={"report": False}).metrics == run.metrics


class Swapped(nn.Module):
    def forward(self, x):
        return x.transpose(1, 2)


class Needy(nn.Module):
    def __init__(self, depth):
        super().__init__()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Swapped, r"returned \[37, 3, 12, \d+\].*\[37, 6, 3, k\]"),
        (Needy, "model.arguments.NAME"),
        (Swapped(), "Give the class"),
        (dict, "subclass of Module"),
    ],
)
def test_a_network_that_does_not_fit_is_told_why(model, message):
    with pytest.raises(UserError, match=message):
        trafficcli.train(model=model, overrides=QUICK)


def test_a_forecaster_needs_no_config_file():
    run = trafficcli.train(model=NearestNeighbours(k=3), overrides=[*QUICK, "model.lags=2"])
    same = trafficcli.train(model="knn", overrides=[*QUICK, "model.k=3", "model.lags=2"])
    assert run.metrics == same.metrics


def drawn_at_random(factor):
    class Net(nn.Module):
        def __init__(self, history, horizon, features):
            super().__init__()
            self.unregistered, self.ahead = torch.randn(features, 4), nn.Linear(history, horizon)

        def forward(self, x):
            return factor * self.ahead((x @ self.unregistered).transpose(1, 3)).transpose(1, 3)

    return Net


def test_a_run_keeps_its_own_class_and_refuses_changed_code(monkeypatch):
    small, large = drawn_at_random(0.01), drawn_at_random(0.1)
    found = trafficcli.compare(models={"small": small, "large": large}, seeds=1, overrides=QUICK)
    run, other = found.runs
    assert run.metrics != other.metrics
    torch.manual_seed(5)
    assert trafficcli.evaluate(run, overrides={"report": False}).metrics == run.metrics
    assert len(trafficcli.compare(resume=found).runs) == 2
    with pytest.raises(UserError, match="being resumed"):
        trafficcli.compare(models=["kf"], resume=found)

    monkeypatch.setattr(small, "forward", large.forward)
    with pytest.raises(UserError, match="no longer computes"):
        trafficcli.evaluate(run)


def test_a_networks_argument_can_be_swept_and_used_again():
    found = trafficcli.sweep(None, OnTheGraph, {"model.arguments.hops": [1, 2]}, overrides=QUICK)
    again = trafficcli.train(
        None, OnTheGraph, overrides=[*QUICK, *as_overrides(found.best_parameters)]
    )
    assert again.metrics == found.best.metrics
