"""A sweep: trials as child runs, a table of them, and the best one's config."""

import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from trafficcli._config.study_settings import RAW_SCORES, SweepSettings
from trafficcli._studies.children import Child, adopt_notices, load_run, require_children_alike
from trafficcli._studies.sweep.alike import CommonGround
from trafficcli._studies.sweep.search import GridSearch, Parameters, Search, Space, Span
from trafficcli._studies.sweep.spaces import corners
from trafficcli.errors import TrainingError, UserError
from trafficcli.files import remove, write_text
from trafficcli.notices import notify
from trafficcli.reporting.text.export import save_table
from trafficcli.runs.folder import RunFolder, to_yaml
from trafficcli.runs.mirror.tracking import Tracker
from trafficcli.runs.parallel import Parallel
from trafficcli.runs.spec import Config, in_circumstances, restored

log = logging.getLogger(__name__)

# These change what the training loss measures, so that trials' losses cannot be compared.
RESCALE_THE_LOSS = ("model.lam", "model.head", "task", "dataset")


@dataclass(frozen=True)
class Sweep:
    """config_of: the whole config of a trial with these parameters."""

    folder: RunFolder
    settings: SweepSettings
    space: Space
    config_of: Callable[[Parameters], Config]
    seed: int

    def run(self, parallel: Parallel, tracker: Tracker, progress: bool = True) -> pd.DataFrame:
        """Run the trials that have not ended, and return `trials.csv`."""
        plan = self._plan()
        bar = tqdm(desc="Trials", total=plan.count, unit="trial", disable=not progress)
        # A search needs scores as it goes. The corners of its space have the fewest points.
        so_far = CommonGround(self._sound_corners() if isinstance(plan, Search) else ())

        def conclude(child: Child) -> None:
            row = self._row(child.path, so_far)
            plan.tell(row["trial"], row["status"], row.get(self.settings.metric))
            if row["status"] == "failed":
                notify("run_failed", f"Trial {row['trial']} failed: {row['error']}")
            bar.update()

        def unfinished() -> Iterator[Child]:
            for number, parameters in plan.trials():
                path = self.folder.children.resolve() / f"{number:03}"
                child = Child(path, {}, parameters, tracker.run_id, plan.watcher(number))
                if child.ended:
                    conclude(child)
                    continue
                config = self.config_of(parameters)
                if child.record:
                    config = in_circumstances(restored(RunFolder(path).config), config)
                yield replace(child, config=config)

        try:
            with bar:
                for child, job in parallel.run(unfinished(), self.folder.path / "jobs"):
                    child.settle(job)
                    conclude(child)
        finally:
            # An interrupted sweep stops at once, so its table has each trial's own points.
            self._tabulate(CommonGround(()))
        adopt_notices(self.folder.started)
        require_children_alike(self.folder)
        finished = [run for run in self.folder.started if run.record["status"] == "finished"]
        common = CommonGround(restored(run.config) for run in finished)
        trials = self._tabulate(common)
        self._choose(trials, tracker, common.obstacle)
        if absent := [name for name in self.settings.show or () if name not in trials]:
            notify("unknown_score", f"sweep.show names {', '.join(absent)}, which no trial has.")
        return trials

    def _sound_corners(self) -> list[Config]:
        configs = []
        for parameters in corners(self.space):
            with suppress(UserError):
                load_run(config := self.config_of(parameters))
                configs.append(config)
        return configs

    def _tabulate(self, common: CommonGround) -> pd.DataFrame:
        started = [record.parent for record in self.folder.children.glob("*/run.json")]
        started.sort(key=lambda path: int(path.name))
        trials = pd.DataFrame([self._row(path, common) for path in started])
        save_table(trials, self.folder.path / "trials.csv")
        return trials

    def _plan(self) -> GridSearch | Search:
        lists = {key: values for key, values in self.space.items() if not isinstance(values, Span)}
        if len(lists) == len(self.space) and self.settings.trials is None:
            return GridSearch(lists)
        rescaling = [
            key for key in self.space if key == "model" or key.startswith(RESCALE_THE_LOSS)
        ]
        if self.settings.prune and rescaling:
            log.info("No pruning: %s changes the loss by which trials are compared.", rescaling[0])
        journal = self.folder.path.resolve() / "optuna.log"
        prune = self.settings.prune and not rescaling
        return Search(self.space, self.settings.trials or 20, journal, self.seed, prune)

    def _row(self, path: Path, common: CommonGround) -> dict[str, Any]:
        folder = RunFolder(path)
        record, scores = folder.record, {}
        if record["status"] == "finished":
            validation = common.scores(folder)
            raw = {f"raw_{name}": value for name, value in validation.get("raw", {}).items()}
            wanted = {**validation, **{k: raw[k] for k in RAW_SCORES if k in raw}}
            scores = {
                name: value for name, value in wanted.items() if isinstance(value, float | int)
            }
        labels = {
            k: str(v) if isinstance(v, list | dict | None) else v
            for k, v in record["labels"].items()
        }
        more = {"fit_seconds": record.get("fit_seconds"), "error": record.get("error")}
        return {"trial": int(path.name), **labels, "status": record["status"], **scores, **more}

    def _choose(self, trials: pd.DataFrame, tracker: Tracker, obstacle: str | None) -> None:
        metric = self.settings.metric
        if metric not in trials or trials[metric].isna().all():
            errors = trials["error"].dropna()
            cause = (
                f"The first error: {errors.iloc[0]}"
                if len(errors)
                else "Choose another sweep.metric."
            )
            raise TrainingError(f"No trial finished with a validation {metric}. {cause}")
        if obstacle:
            # A search that is extended may have had a winner before.
            remove(self.folder.path / "best.yaml")
            self.folder.update(best_trial=None, no_winner=obstacle)
            return
        best = trials.loc[trials[metric].idxmin()]
        winner = RunFolder(self.folder.children / f"{best['trial']:03}")
        config = self.folder.self_contained(restored(winner.config) | {"report": True})
        heading = f"# Trial {best['trial']}: validation {metric} {best[metric]:.5g}\n"
        write_text(self.folder.path / "best.yaml", heading + to_yaml(config))
        self.folder.update(best_trial=int(best["trial"]))
        tracker.log_summary({f"validation/{metric}": float(best[metric])})
