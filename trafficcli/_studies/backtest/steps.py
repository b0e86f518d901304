"""Training and scoring one model over rolling origins."""

from trafficcli._config.composing import amend, compose, detector_data
from trafficcli._config.request import Request
from trafficcli._config.sections import parallel_of, sections_of
from trafficcli._config.unused_settings import note_unused_settings
from trafficcli._studies.backtest.folds import fold_splits, write_backtest
from trafficcli._studies.backtest.result import Backtest
from trafficcli._studies.children import Child, forget_data, load_run, run_children
from trafficcli._studies.resuming import folder_to_resume, require_same_study
from trafficcli.errors import TrainingError
from trafficcli.runs.detector_run import DetectorRun
from trafficcli.runs.folder import RunFolder
from trafficcli.runs.mirror.tracking import tracked
from trafficcli.runs.spec import CIRCUMSTANCES, Config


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
    assert isinstance(job, DetectorRun)
    splits = fold_splits(job, settings.folds)
    note_unused_settings([job.spec], request)
    if request.resume:
        require_same_study(job, folder := RunFolder.open(request.resume))
    else:
        folder = job.create_folder(request.output, "backtest", config | job.spec.config)
    request.announce({"Model": job.spec.model.name, **job.facts, "Folds": str(settings.folds)})

    shared, dataset = config | job.spec.config | {"report": False}, folder.config["dataset"]
    with tracked(folder, settings.mlflow) as tracker:
        children = []
        for fold, split in enumerate(splits, 1):
            path = folder.children.resolve() / f"fold-{fold:02}"
            of_fold = shared | {"dataset": dataset | {"split": split}}
            children.append(Child(path, of_fold, {"fold": fold}, tracker.run_id))
        run_children(folder, children, parallel, "fold", request.progress)
        # Scores without the folds that failed would flatter.
        if failed := [child for child in children if not child.ended]:
            raise TrainingError(
                f"Fold {failed[0].labels['fold']} failed: {failed[0].record.get('error')} "
                f"The others are kept; try again with `traffic backtest resume={folder.path}`."
            )
        table = write_backtest(folder, [RunFolder(child.path) for child in children], job, tracker)
    return Backtest(folder.path, [table])
