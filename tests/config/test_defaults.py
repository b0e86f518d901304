"""A default has one home, and a stored run never leans on it."""

import json
from pathlib import Path

import pytest
import release_surface
import yaml

import trafficcli
from tests.support.helpers import QUICK, SMALL, config_of
from tests.test_released import RELEASES, surface
from trafficcli._config.composing import choices
from trafficcli._config.sections import Sections
from trafficcli._moved import current_name
from trafficcli.migrations import migrated, recorded_values
from trafficcli.models.baselines.gbdt import BoostedTrees
from trafficcli.models.baselines.knn import NearestNeighbours
from trafficcli.models.baselines.sequence import SequenceModel
from trafficcli.plugins import find_class
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.mirror.content import flatten
from trafficcli.settings import CONF, Settings, class_defaults, completed, section_class
from trafficcli.training.settings import Training


def settings_class(name):
    return find_class(name, Settings, "")


def change_default(monkeypatch, kind, key, value):
    monkeypatch.setattr(kind.model_fields[key], "default", value)


def test_no_config_repeats_the_default_of_its_class():
    files = {"config": (yaml.safe_load((CONF / "config.yaml").read_bytes()), Sections)}
    for group in ("model", "dataset"):
        for name, path in choices(group).items():
            content = yaml.safe_load(path.read_bytes())
            if "_target_" in (section := content.get(group, content)):
                files[name] = section, settings_class(section["_target_"])
    assert len(files) > 25
    for name, (values, kind) in files.items():
        defaults = flatten(completed({}, kind))
        # The blend's class reads its pool from this file.
        own = {k: v for k, v in flatten(values).items() if not k.startswith("pool.")}
        repeated = [key for key, value in own.items() if defaults.get(key, ...) == value]
        # A benchmark's protocol is fixed, whatever the defaults become.
        assert not [key for key in repeated if not key.startswith(("split.", "validation"))], name


def test_a_changed_default_reaches_a_new_config(monkeypatch):
    change_default(monkeypatch, NearestNeighbours, "k", 7)
    change_default(monkeypatch, Training, "gradient_clip", 3.0)
    config = config_of.__wrapped__("model=knn")
    assert (config["model"]["k"], config["training"]["gradient_clip"]) == (7, 3.0)


def test_every_key_has_a_value_for_the_runs_that_lack_it():
    """A new key needs an entry in migrations.yaml: the value with which old runs stay the same."""
    for name in release_surface.class_defaults():
        kind = settings_class(name)
        keys = {key for key in class_defaults(kind) if not section_class(kind, key)}
        assert not keys - set(recorded_values(kind)), name


def test_a_stored_run_gets_the_defaults_of_the_release_that_first_had_the_key():
    first = surface(RELEASES[0].parent / "fdfbe6e")["defaults"]
    for name, defaults in first.items():
        found = flatten(migrated({}, settings_class(name)))
        for key, then in flatten(defaults).items():
            today = current_name if key.endswith("_target_") else lambda value: value
            assert today(found[key]) == today(then), (name, key)


def test_a_new_run_states_every_key_even_inside_a_blend():
    config = config_of("model=blend")
    assert set(BoostedTrees.model_fields) <= set(config["model"]["pool"]["gbdt"])
    described = settings_class(config["model"]["_target_"])().describe()
    assert described["pool"] == config["model"]["pool"]


def test_a_run_that_lacks_a_key_ignores_todays_default(traffic, monkeypatch):
    traffic("train", "model=knn", *QUICK, "output=run")
    run = RunFolder(Path("run"))
    description, config = json.loads((run.model / "model.json").read_text()), run.config
    del description["model"]["k"], config["model"]["k"], config["dataset"]["split"]
    (run.model / "model.json").write_text(json.dumps(description))
    run.save_config(config)

    change_default(monkeypatch, NearestNeighbours, "k", 7)
    change_default(
        monkeypatch,
        section_class(settings_class(config["dataset"]["_target_"]), "split"),
        "test",
        0.95,
    )
    assert trafficcli.load("run").predictor.model.k == 50
    traffic("train", "config=run/config.yaml", "output=again")
    assert RunFolder(Path("again")).metrics == run.metrics


@pytest.mark.parametrize(
    "words", [["sweep", "model=mlp", "seed=0,1"], ["compare", "models=[mlp]", "seeds=2"]]
)
def test_a_resumed_study_keeps_the_defaults_that_it_began_with(traffic, monkeypatch, words):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patched:
        patched.setattr(SequenceModel, "learn", interrupt)
        traffic(*words, *SMALL, "mlflow.enabled=false", "output=study", status=130)
    assert len(RunFolder(Path("study")).started) == 1
    change_default(monkeypatch, SequenceModel, "dropout", 0.6)
    traffic(words[0], "resume=study")
    runs = RunFolder(Path("study")).started
    assert [(run.config["seed"], run.config["model"]["dropout"]) for run in runs] == [
        (0, 0.1),
        (1, 0.1),
    ]


def test_the_printed_config_explains_its_keys_and_reads_back(traffic):
    printed = traffic("train", "model=blend", "dataset.hours=[7,21]", "--cfg", "job")
    assert "hours: [7, 21]  # The hours of the day to keep" in printed
    assert yaml.safe_load(printed) == config_of("model=blend", "dataset.hours=[7,21]")


def test_a_key_that_needed_a_plus_still_takes_it():
    assert config_of("model=dgcn", "+model.bins=9")["model"]["bins"] == 9
