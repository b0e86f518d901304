"""Programs and run folders of every release keep working; see `scripts/record_release.py`."""

import functools
import importlib
import json
import tarfile
from pathlib import Path

import mlflow
import pandas as pd
import pytest
import release_surface
import yaml
from record_release import PROJECT, relocate

import trafficcli
from trafficcli import _moved
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.mirror.content import flatten
from trafficcli.runs.mirror.store import tracking_uri

RELEASES = sorted((Path(__file__).parent / "releases").iterdir())
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
# Of the others, only a sample of their runs is kept.
every_surface = pytest.mark.parametrize(
    "release", [path for path in RELEASES if (path / "surface.json").exists()], ids=lambda p: p.name
)


def surface(release):
    return json.loads((release / "surface.json").read_text())


def recorded_forecasts():
    for release in RELEASES:
        with tarfile.open(release / "project.tar.xz") as archive:
            for path in map(Path, archive.getnames()):
                if path.match("forecasts/*/*.csv"):
                    name = f"{release.name}-{path.stem}"
                    yield pytest.param(release, path.parent.name, path.stem, id=name)


@pytest.fixture
def _project(release, monkeypatch):
    """Work in the release's project folder, as if it had been made here."""
    with tarfile.open(release / "project.tar.xz") as archive:
        archive.extractall(filter="data")
    monkeypatch.chdir("project")
    relocate(Path(), PROJECT, str(Path.cwd()))


def assert_same_scores(found, expected):
    """A later release may add scores."""
    found, expected = flatten(found), flatten(expected)
    for name, value in expected.items():
        assert found[name] == pytest.approx(value, rel=1e-3, abs=1e-3), name


def assert_same_table(found, expected):
    columns = [name for name in expected if name != "fit_seconds"]
    for name in {"median", "lower", "upper"}.intersection(columns):
        # Counts are rounded, and the last bits of a network differ among machines.
        off_by_one = (found[name] - expected[name]).abs().eq(1) & (expected[name] % 1 == 0)
        if off_by_one.mean() < 0.005:
            found = found.assign(**{name: found[name].mask(off_by_one, expected[name])})
    pd.testing.assert_frame_equal(found[columns], expected[columns], rtol=1e-3, atol=1e-3)


def broken_calls(old, new):
    """The parameters of `old` on which a call can fail or go astray with the signature `new`."""

    def positional(spelled):
        before_star = next((k for k, name in enumerate(spelled) if "*" in name), len(spelled))
        return [name.rstrip("=") for name in spelled[:before_star]]

    moved = [n for k, n in enumerate(positional(old)) if positional(new)[k : k + 1] != [n]]
    gone = [name for name in old if name != "*" and not {name, f"{name}="} & set(new)]
    newly_needed = [n for n in new if not n.endswith("=") and "*" not in n and n not in old]
    return {name.rstrip("=") for name in moved + gone + newly_needed}


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        ("a b= * c=", ""),
        ("a= b= d= * c= e=", ""),
        ("a b= c=", ""),
        ("x b= * c=", "a x"),
        ("a d= b= * c=", "b"),
        ("a b * c=", "b"),
        ("a * b= c=", "b"),
        ("a b=", "c"),
        ("a b= * c= d", "d"),
    ],
)
def test_a_changed_signature_is_told_from_a_grown_one(new, broken):
    assert broken_calls(["a", "b=", "*", "c="], new.split()) == set(broken.split())


@every_surface
def test_every_public_name_takes_the_arguments_that_it_took(release):
    faults = []
    for name, parameters in surface(release)["names"].items():
        module, _, path = name.partition(":")
        *owners, last = path.split(".")
        owner = functools.reduce(
            lambda outer, part: getattr(outer, part, None), owners, importlib.import_module(module)
        )
        is_field = isinstance(owner, type) and last in release_surface.members(owner)
        if not (hasattr(owner, last) or is_field):
            faults.append(f"{name} is gone")
        elif parameters is not None:
            today = release_surface.parameters(getattr(owner, last, None)) or []
            faults += [f"{name} breaks on {broken}" for broken in broken_calls(parameters, today)]
    assert not faults


@every_surface
def test_every_config_keeps_its_name_and_keys(release):
    released, keys = surface(release), release_surface.config_keys()
    assert set(released["configs"]) <= set(release_surface.config_names())
    lost = {name: set(then) - set(keys[name]) for name, then in released["keys"].items()}
    assert not {name: gone for name, gone in lost.items() if gone}


def test_every_row_of_the_table_leads_straight_to_its_place():
    for new in _moved.MODULES.values():
        assert importlib.import_module(f"trafficcli.{new}").__name__ == f"trafficcli.{new}"
    for new in _moved.NAMES.values():
        module, _, name = new.rpartition(".")
        assert name in vars(importlib.import_module(f"trafficcli.{module}")), new


def test_every_migration_belongs_to_a_class_of_today():
    stored = yaml.safe_load((release_surface.PACKAGE / "migrations.yaml").read_bytes())
    today = set(release_surface.class_defaults())
    assert not [name for name in stored if _moved.current_name(name) not in today]


def test_every_promised_name_has_a_docstring():
    offered = list(release_surface.offered())
    assert len(offered) > 25
    assert not [f"{module}.{name}" for module, name, value in offered if not value.__doc__]


@pytest.mark.usefixtures("_project")
@pytest.mark.parametrize(("release", "data", "name"), list(recorded_forecasts()))
def test_a_run_forecasts_and_scores_as_it_did(traffic, data, name):
    traffic("forecast", f"run=runs/{name}", f"data={data}.csv", "save=now.csv", "plot=null")
    assert_same_table(pd.read_csv("now.csv"), pd.read_csv(f"forecasts/{data}/{name}.csv"))

    traffic("evaluate", f"run=runs/{name}", "output=again", "report=false", "mlflow.enabled=false")
    then, now = RunFolder.open(Path("runs", name)), RunFolder.open(Path("again"))
    assert_same_scores(now.metrics["test"], then.metrics["test"])
    assert_same_table(pd.read_parquet(now.forecasts), pd.read_parquet(then.forecasts))


@pytest.mark.usefixtures("_project")
@every_release
@pytest.mark.parametrize(
    ("command", "name"), [("train", "train"), ("sweep", "sweep"), ("compare", "comparison")]
)
def test_what_was_interrupted_ends_as_if_it_had_not_been(traffic, command, name):
    traffic(command, f"resume=interrupted/{name}")
    whole = Path("whole", name)
    for path in whole.rglob("metrics.json"):
        resumed = RunFolder.open("interrupted" / path.parent.relative_to("whole"))
        assert_same_scores(resumed.metrics, RunFolder(path.parent).metrics)
    assert RunFolder.open(Path("interrupted", name)).record["status"] == "finished"


@pytest.mark.usefixtures("_project")
@every_release
def test_studies_open_and_their_runs_can_be_used(traffic):
    quiet = "mlflow.enabled=false"
    traffic("compare", "runs=[whole/comparison]", "output=board", quiet)
    then, now = (pd.read_csv(f"{path}/leaderboard.csv") for path in ("whole/comparison", "board"))
    scores = ["model", "seeds", "points", "mae", "rmse", "interval_score", "picp"]
    assert_same_table(now, then[scores])

    traffic("train", "config=whole/sweep/best.yaml", "output=best", "report=false", quiet)
    best = RunFolder.open(Path("whole/sweep")).record["best_trial"]
    trial = RunFolder.open(Path(f"whole/sweep/runs/{best:03}"))
    assert_same_scores(RunFolder(Path("best")).metrics, trial.metrics)


@pytest.mark.usefixtures("_project")
@every_release
def test_an_mlflow_store_keeps_its_runs_and_takes_more(traffic):
    assert "warning: MLflow" not in traffic("evaluate", "run=runs/kf", "output=new")
    client, run = mlflow.MlflowClient(tracking_uri()), RunFolder.open(Path("runs/kf"))
    stored = {found.info.run_id: found for found in client.search_runs(["1"])}
    records = (RunFolder(path.parent).record for path in Path().glob("[rwn]*/**/run.json"))
    assert set(stored) == {record["mlflow_run_id"] for record in records} - {None}

    run_id = run.record["mlflow_run_id"]
    assert stored[run_id].data.metrics["test/mae"] == pytest.approx(run.metrics["test"]["mae"])
    Path("fetched").mkdir()
    model = client.download_artifacts(run_id, "model", "fetched")
    served = mlflow.pyfunc.load_model(model).predict(pd.read_csv("latest.csv"))
    expected = pd.read_csv("forecasts/latest/kf.csv")["median"].tolist()
    assert served["median"].tolist() == pytest.approx(expected, abs=1e-3)
    assert trafficcli.load(model).forecast("latest.csv")["median"].tolist() == pytest.approx(
        expected
    )


@every_release
def test_the_fixtures_are_small_and_name_no_machine(release):
    assert sum(path.stat().st_size for path in release.iterdir()) < 6e6
    with tarfile.open(release / "project.tar.xz") as archive:
        for entry in filter(tarfile.TarInfo.isfile, archive):
            content = archive.extractfile(entry).read()
            for folder in (b"/tmp/", b"/home/", b"/Users/", b"/root/", b"/var/", b"site-packages"):
                assert folder not in content, entry.name
