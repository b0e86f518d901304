"""Training and scoring one model over rolling origins."""

from tqdm import tqdm

from trafficcli.api.composing import amend, compose, detector_data
from trafficcli.api.idle import warn_of_idle_settings
from trafficcli.api.request import Request
from trafficcli.api.results import Backtest
from trafficcli.api.sections import parallel_of, sections_of
from trafficcli.api.studies import CIRCUMSTANCES, require_same_study
from trafficcli.api.training import folder_to_resume
from trafficcli.errors import TrainingError
from trafficcli.runs.backtest import fold_splits, write_backtest
from trafficcli.runs.children import Child, forget_data, load_run
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.pipeline import Run
from trafficcli.runs.spec import Config
from trafficcli.runs.tracking import tracked


def backtest_config(request: Request) -> Config:
    if request.resume is None:
        request.refuse(("sweep", "experiment", "models", "seeds"), "a backtest has one model.")
        request.refuse(("init", "refit"), "each fold is trained on its own past alone.")
        return compose(request) | {"init": None, "refit": False}
    request.allow_only(CIRCUMSTANCES, "it would change the backtest that is being resumed.")
    return amend(folder_to_resume(request, "backtest").config, request, request.overrides)


def backtest(request: Request) -> Backtest:
    forget_data()
    config = backtest_config(request)
    detector_data(config, "backtest")
    settings, parallel, job = sections_of(config), parallel_of(config), load_run(config)
    assert isinstance(job, Run)
    splits = fold_splits(job, settings.folds)
    warn_of_idle_settings([job.spec], request)
    if request.resume:
        require_same_study(job, folder := RunFolder.open(request.resume))
    else:
        folder = job.create_folder(request.output, "backtest", config | job.spec.config)
    request.announce({"Model": job.spec.model.name, **job.facts, "Folds": str(settings.folds)})

    shared, dataset = config | job.spec.config | {"report": False}, folder.config["dataset"]
    with tracked(folder, settings.mlflow) as tracker:
        children = [
            Child(
                folder.children.resolve() / f"fold-{fold:02}",
                shared | {"dataset": dataset | {"split": split}},
                {"fold": fold},
                tracker.run_id,
            )
            for fold, split in enumerate(splits, 1)
        ]
        waiting = [child for child in children if not child.ended]
        finished = parallel.run(waiting, folder.path / "jobs")
        bar = tqdm(finished, "Folds", len(waiting), unit="fold", disable=not request.progress)
        for child, outcome in bar:
            child.settle(outcome)
        # Scores without the folds that failed would flatter.
        if failed := [child for child in children if not child.ended]:
            raise TrainingError(
                f"Fold {failed[0].labels['fold']} failed: {failed[0].record.get('error')} "
                f"The others are kept; try again with `traffic backtest resume={folder.path}`."
            )
        table = write_backtest(folder, [RunFolder(own.path) for own in children], job, tracker)
    return Backtest(folder.path, [table])
