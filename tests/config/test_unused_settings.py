"""Every key of every model changes the forecast, or is named in a warning."""

import typing
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests.support.helpers import QUICK, config_of, daytime_corridor, fit_data
from tests.support.tracks import cases_of, recordings
from trafficcli._config.composing import choices
from trafficcli.data.task import Task
from trafficcli.data.trajectories.datasets import TrackData
from trafficcli.models.ensemble import build_model, single
from trafficcli.training.settings import FitOptions, Training

# Keys that act, but that a brief fit on one small road cannot show.
EXCEPTIONS = {
    "name": "it is a label",
    "pool": "its keys are those of the models in it",
    "most_neighbours": "it binds only on a larger road",
    "spot_speeds": "where speed is the target, the spot speeds are the target",
    "proportional": "it acts on journey times, which its own test has",
    "log_speeds": "it acts on a route, which its own test has",
    "example_sensors": "it groups origins only where there are hundreds",
    "pretrained": "it names a file, which the model's own tests try",
    "fit_observation": "it needs a truth apart from the readings, which its own tests have",
    "gru_kf_paper.matrices": "its sizes allow full ones only",
}
# Where the next plain value is not allowed, or is too near to matter on so little data.
OTHER_VALUES = {
    "observation": np.eye(4, 3).tolist(),
    "eta": 1e5,
    "max_rows": 40,
    "max_cases": 3,
    "congested_below": 70,
    "days": [1],
    "channels": [3],
    "order": {"arima": [1, 0, 0], "sarima": [2, 0, 0]},
    "seasonal_order": [1, 1, 0],
    "level_shifts": 0.9,
    "k": 1,
    "least_steps": 6,
    "pool_minutes": 60,
    "head": {
        "lstm_cnn": "gaussian",
        "unet_stgcn": "gaussian",
        "astgcn_ensemble": "gaussian",
        "gru_kf_paper": "quantile",
    },
    "iterations": 1,
    "tolerance": 1.0,
    "suppression": 1.5,
    "kept_lane_score": 0.3,
    "refined": 2,
    "width": 4,
    "leaves": 2,
    "threshold": 0.05,
    "neighbours": {"gbdt": 1},
}
# Small enough to fit in a blink. One config stands for each class, and for each form of the filter.
MODELS = {
    "gru_kf": "hidden=4 readout=8",
    "gru_kf_paper": "width=1 sequence_length=8",
    "gru_transport": "hidden=4",
    "anyroad": "",
    "lstm": "hidden=4",
    "dgcn": "",
    "astgcn_ensemble": "members=1 hidden=8 readout=4 patch=2",
    "stgcn": "hidden=4",
    "graph_wavenet": "hidden=4",
    "lstm_cnn": "hidden=4 channels=[2] stream_features=4 fusion=4 softness=1",
    **dict.fromkeys(["gcn", "gcn_lstm", "dcnn", "unet_stgcn", "gat", "dcrnn"], "hidden=4"),
    "stid": "hidden=4 embedding=2",
    "staeformer": "hidden=4 adaptive=4",
    "fpca": "components=2",
    "gbdt": "trees=3",
    "sarima": "season=day",
    "cgomfsm": "levels=2 iterations=6",
    "uqnet": "members=1 width=8 resolution=2",
    "vectornet": "width=8",
    **dict.fromkeys(["kf", "dlm", "adaptive_dlm", "arima", "ets", "knn", "kinematic"], ""),
}
WITHOUT_KEYS = ["theta", "persistence", "historical_average", "seasonal_naive", "blend"]
TASK = Task(history=6, horizon=2)
BRIEFLY = FitOptions(Training(epochs=1, batch_size=4, batches_per_epoch=3, learning_rate=0.02))


def settings_of(name):
    return config_of(f"model={name}", *(f"model.{word}" for word in MODELS[name].split()))["model"]


def another_value(name, key, value, field):
    given = OTHER_VALUES.get(key, {})
    if (given := given.get(name) if isinstance(given, dict) else given) is not None:
        return given
    if typing.get_origin(field.annotation) is typing.Literal:
        return next(own for own in typing.get_args(field.annotation)[::-1] if own != value)
    if isinstance(value, bool):
        return not value
    if isinstance(value, int):
        return value - 1 if value in (2, 3, 4) and key != "hidden" else 2 * value + 2 * (not value)
    return {None: 5, "gaussian": "quantile", "quantile": "gaussian"}.get(value) or value / 2 or 0.5


@cache
def road():
    panel = daytime_corridor()
    rain = np.random.default_rng(0).exponential(size=len(panel))
    early = (panel.times.hour == 6)[:, None, None]
    values = np.where(early, panel.values / 2, panel.values)  # A jam in every period.
    return replace(panel, values=values, covariates={"rain": rain})


def forecast(settings):
    model = build_model(settings)
    if model.kind == "trajectories":
        train, validation, test = (cases_of(own)[:24] for own in recordings())
        found = model.fit(TrackData(train, validation), BRIEFLY).predict(test[:4])
        return [found.paths, *([found.maps.masses] if found.maps else [])]
    panel = road()
    found = model.fit(fit_data(panel, TASK), BRIEFLY).predict(
        panel, TASK.origins(panel, range(420, 480))
    )
    covariance = [found.covariance.dense()] if found.covariance else []
    return [
        found.mean,
        *map(found.distribution.quantile, TASK.tails),
        *found.columns.values(),
        *covariance,
    ]


def is_same(these, those):
    return len(these) == len(those) and all(
        a.shape == b.shape and np.allclose(a, b, rtol=1e-6, atol=0)
        for a, b in zip(these, those, strict=True)
    )


def test_every_class_of_model_is_tried():
    def classes(names):
        return {config_of(f"model={name}")["model"]["_target_"] for name in names}

    assert classes([*MODELS, *WITHOUT_KEYS]) == classes(choices("model"))
    for name in WITHOUT_KEYS:
        fields = type(build_model(config_of(f"model={name}")["model"])).model_fields
        assert set(fields) <= set(EXCEPTIONS)


@pytest.mark.parametrize("name", MODELS)
def test_a_key_changes_the_forecast_unless_it_is_said_to_be_idle(name):
    settings = settings_of(name)
    usual, wrong = forecast(settings), {}
    for key, field in type(single(build_model(settings))).model_fields.items():
        if key in EXCEPTIONS or f"{name}.{key}" in EXCEPTIONS:
            continue
        changed = settings | {key: another_value(name, key, settings[key], field)}
        said_idle = key in build_model(changed).idle_settings()
        if is_same(forecast(changed), usual) != said_idle:
            wrong[key] = "acts, yet draws a warning" if said_idle else "is ignored in silence"
    assert not wrong


@pytest.mark.parametrize(
    ("words", "warned"),
    [
        ("train model=mlp model.bins=8 model.hidden=4", ["model.bins"]),
        ("train model=mlp model.bins=8 model.head=histogram", []),
        ("train model=mlp model.lam=2 model.members=2", ["model.lam"]),
        ("train model=knn training.epochs=3 seed=2", ["seed", "training.epochs"]),
        ("compare models=[knn,mlp] seeds=1 training.epochs=1 model.softness=9", ["model.softness"]),
        ("sweep model=mlp model.bins=8,16", ["model.bins"]),
        ("sweep model=mlp model.bins=8 model.head=point,histogram", []),
    ],
)
def test_the_warning_names_the_key_before_anything_is_trained(traffic, words, warned):
    lines = traffic(*words.split(), *QUICK).splitlines()
    found = [line.split()[1] for line in lines if "has no effect" in line]
    assert found == warned
    logged = [line for line in lines if line.startswith("warning") or "%|" in line]
    assert all("has no effect" in line for line in logged[: len(warned)])


def test_a_key_in_a_users_own_config_is_warned_of(traffic, tmp_path):
    (tmp_path / "model").mkdir()
    config = "# @package _global_\ndefaults: [mlp, _self_]\nmodel: {bins: 8}\n"
    (tmp_path / "model/mine.yaml").write_text(config)
    assert "model.bins has no effect" in traffic("train", "-cd", tmp_path, "model=mine", *QUICK)
