"""The one table of old names, and the import hook that keeps them working.

When you move or rename something that was released, add a row. A row leads straight to today's
place, so change the rows that led to the old one. Names are given without `trafficcli.`.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

_PREFIX = "trafficcli."

MODULES = {
    "api.backtesting": "_studies.backtest.steps",
    "api.bounds": "_studies.predictability.steps",
    "api.comparing": "_studies.compare.steps",
    "api.composing": "_config.composing",
    "api.explaining": "_config.explaining",
    "api.forecast_page": "_serving.forecast_page",
    "api.hydra_calls": "_config.hydra_calls",
    "api.idle": "_config.unused_settings",
    "api.request": "_config.request",
    "api.sections": "_config.sections",
    "api.spaces": "_studies.sweep.spaces",
    "api.spelling": "_config.overrides",
    "api.studies": "_studies.resuming",
    "api.sweep_page": "_studies.sweep.page",
    "api.sweeping": "_studies.sweep.steps",
    "data.cell_transmission": "data.simulation.cell_transmission",
    "data.effects": "data.seasonal.effects",
    "data.expectation": "data.seasonal.expectation",
    "data.faults": "data.cleaning.faults",
    "data.graph": "data.network.graph",
    "data.health": "data.cleaning.health",
    "data.holidays": "data.calendar.holidays",
    "data.links": "data.network.links",
    "data.memory": "data.seasonal.long_memory",
    "data.neighbourhoods": "data.network.neighbourhoods",
    "data.profile": "data.seasonal.profile",
    "data.robust": "data.seasonal.robust",
    "data.simulation": "data.simulation.corridor",
    "data.spoiling": "data.cleaning.corruption",
    "data.zones": "data.calendar.zones",
    "evaluation.adaptation": "calibration.online",
    "evaluation.bound_gaps": "_studies.predictability.gaps",
    "evaluation.calibration": "calibration.conformal",
    "evaluation.predictor": "calibration.predictor",
    "evaluation.regimes": "data.regimes",
    "evaluation.sizing": "calibration.count_scaling",
    "models.anyroad.gauges": "models.anyroad.transforms",
    "models.anyroad.habits": "models.anyroad.seasonal_features",
    "models.anyroad.precedent": "models.anyroad.history_checks",
    "models.anyroad.recall": "models.anyroad.stored_history",
    "models.baselines.statistical": "models.baselines.univariate",
    "models.filters.aided_filter": "models.gru_kf.aided_filter",
    "models.filters.cycle": "models.gru_kf.cycle",
    "models.filters.dlm": "models.dlm.model",
    "models.filters.dlm_plots": "models.dlm.plots",
    "models.filters.extended_filter": "models.gru_kf.extended_filter",
    "models.filters.full_form": "models.gru_kf.full_form",
    "models.filters.gru_kf": "models.gru_kf.model",
    "models.filters.kalman": "models.kalman.model",
    "models.filters.learned": "models.learned_filters.settings",
    "models.filters.local_filter": "models.gru_transport.local_filter",
    "models.filters.local_form": "models.gru_transport.local_form",
    "models.filters.local_plots": "models.learned_filters.plots",
    "models.filters.matrices": "models.gru_kf.matrices",
    "models.filters.noise": "models.kalman.noise",
    "models.filters.polynomial": "models.dlm.polynomial",
    "models.filters.quantile_form": "models.gru_kf.quantile_form",
    "models.filters.quantile_loss": "models.learned_filters.quantile_loss",
    "models.filters.readout": "models.gru_kf.readout",
    "models.filters.recursion": "models.kalman.recursion",
    "models.filters.sequences": "models.learned_filters.sequences",
    "models.filters.small_matrices": "models.kalman.small_matrices",
    "models.filters.smoother": "models.dlm.smoother",
    "models.filters.state_space": "models.kalman.state_space",
    "models.filters.trackers": "models.gru_kf.trackers",
    "models.filters.transition": "models.kalman.transition",
    "models.graph.baselines": "models.graph.stgcn",
    "models.rivals.convolutional": "models.rivals.unet_stgcn",
    "models.rivals.embedded": "models.rivals.calendar_embedding",
    "models.rivals.recurrent": "models.rivals.graph_recurrent",
    "models.rivals.streams": "models.rivals.gcn",
    "models.room": "models.memory_limit",
    "reporting.backtest_report": "_studies.backtest.plots",
    "reporting.bands": "reporting.plots.bands",
    "reporting.bounds_report": "_studies.predictability.plots",
    "reporting.cautions": "reporting.text.cautions",
    "reporting.data_summary": "reporting.text.data_summary",
    "reporting.drawing": "reporting.plots.drawing",
    "reporting.excerpt": "reporting.page.page_sample",
    "reporting.explorer": "reporting.page.explorer",
    "reporting.export": "reporting.text.export",
    "reporting.fonts": "reporting.plots.fonts",
    "reporting.interactive": "reporting.page.interactive",
    "reporting.journey_plots": "reporting.plots.journeys",
    "reporting.leaderboard": "reporting.plots.leaderboard",
    "reporting.outlook": "reporting.plots.future_forecast",
    "reporting.outlook_page": "reporting.page.future_forecast",
    "reporting.overlay": "reporting.plots.overlay",
    "reporting.packing": "reporting.page.packing",
    "reporting.page": "reporting.page.document",
    "reporting.pooling": "reporting.text.pooling",
    "reporting.review": "reporting.page.review",
    "reporting.roads": "reporting.page.roads",
    "reporting.run_plots": "reporting.plots.run",
    "reporting.study_verdicts": "reporting.page.study_verdicts",
    "reporting.summary": "reporting.text.summary",
    "reporting.sweep_report": "_studies.sweep.plots",
    "reporting.tables": "reporting.text.tables",
    "reporting.terminal": "reporting.text.terminal",
    "reporting.timeline": "reporting.page.timeline",
    "reporting.trajectory_plots": "reporting.plots.trajectories",
    "reporting.uncertainty_plots": "reporting.plots.uncertainty",
    "reporting.verdict": "reporting.page.verdict",
    "reporting.weak_spots": "reporting.page.weak_spots",
    "runs.backtest": "_studies.backtest.folds",
    "runs.children": "_studies.children",
    "runs.compare": "_studies.compare.ranking",
    "runs.guest": "runs.isolation",
    "runs.instant": "_serving.zero_shot",
    "runs.pipeline": "runs.detector_run",
    "runs.search": "_studies.sweep.search",
    "runs.serving": "_serving.mlflow_model",
    "runs.sweep": "_studies.sweep.trials",
    "runs.tracking": "runs.mirror.tracking",
    "runs.trajectories": "runs.trajectory_run",
    "training.appetite": "training.memory_estimate",
}

# What was renamed, or did not go with the rest of its module.
NAMES = {
    "api.comparing.log": "notices.log",
    "api.idle.log": "notices.log",
    "api.idle.warn_of_idle_settings": "_config.unused_settings.note_unused_settings",
    "api.results.Backtest": "_studies.backtest.result.Backtest",
    "api.results.Comparison": "_studies.compare.result.Comparison",
    "api.results.FolderResult": "runs.results.FolderResult",
    "api.results.PathLike": "runs.results.PathLike",
    "api.results.Result": "runs.results.Result",
    "api.results.RunResult": "runs.results.RunResult",
    "api.results.SweepResult": "_studies.sweep.result.SweepResult",
    "api.studies.CIRCUMSTANCES": "runs.spec.CIRCUMSTANCES",
    "api.syncing.log": "notices.log",
    "api.training.folder_to_resume": "_studies.resuming.folder_to_resume",
    "data.faults.log": "notices.log",
    "data.resampling.log": "notices.log",
    "data.spoiling.Spoiling": "data.cleaning.corruption.Corruption",
    "data.trajectories.interaction.log": "notices.log",
    "data.units.KM_PER_MILE": "data.variables.KM_PER_MILE",
    "evaluation.comparison.Comparison": "evaluation.comparison.ComparedScores",
    "evaluation.comparison.POINT": "evaluation.common_points.POINT",
    "evaluation.comparison.TableReader": "evaluation.common_points.TableReader",
    "evaluation.predictor.Block": "calibration.predictor.ForecastBatch",
    "evaluation.sizing.Sizing": "calibration.count_scaling.CountScaling",
    "evaluation.trajectory_scores.GUESSES": "data.trajectories.hits.GUESSES",
    "evaluation.trajectory_scores.tolerances": "data.trajectories.hits.tolerances",
    "models.anyroad.gauges.Gauge": "models.anyroad.transforms.Transform",
    "models.anyroad.gauges.gauge_of": "models.anyroad.transforms.transform_of",
    "models.anyroad.habits.Habits": "models.anyroad.seasonal_features.SeasonalFeatures",
    "models.anyroad.model.log": "notices.log",
    "models.anyroad.past.CHANGE": "models.anyroad.channels.CHANGE",
    "models.anyroad.past.DEPARTURE": "models.anyroad.channels.DEPARTURE",
    "models.anyroad.past.HOURS": "models.anyroad.lookback.HOURS",
    "models.anyroad.past.JAMS": "models.anyroad.channels.JAMS",
    "models.anyroad.past.JAM_DECAY": "models.anyroad.channels.JAM_DECAY",
    "models.anyroad.past.LEAST_LEVEL": "models.anyroad.lookback.LEAST_LEVEL",
    "models.anyroad.past.LEVEL": "models.anyroad.channels.LEVEL",
    "models.anyroad.past.LEVEL_DECAY": "models.anyroad.lookback.LEVEL_DECAY",
    "models.anyroad.past.OWN": "models.anyroad.channels.OWN",
    "models.anyroad.past.PRESENT": "models.anyroad.channels.PRESENT",
    "models.anyroad.past.RATIOS": "models.anyroad.channels.RATIOS",
    "models.anyroad.past.RATIO_DECAYS": "models.anyroad.channels.RATIO_DECAYS",
    "models.anyroad.past.SHOWN": "models.anyroad.channels.SHOWN",
    "models.anyroad.past.Span": "models.anyroad.lookback.Span",
    "models.anyroad.past.WHOLE_DAY": "models.anyroad.lookback.WHOLE_DAY",
    "models.anyroad.precedent.without_precedent": (
        "models.anyroad.history_checks.without_earlier_day"
    ),
    "models.anyroad.recall.to_recall": "models.anyroad.stored_history.history_to_store",
    "models.anyroad.recall.with_recalled": "models.anyroad.stored_history.with_stored_history",
    "models.baselines.statistical.Arima": "models.baselines.arima.Arima",
    "models.baselines.statistical.ExponentialSmoothing": (
        "models.baselines.exponential_smoothing.ExponentialSmoothing"
    ),
    "models.baselines.statistical.LEAST_SEASONAL_ROWS": (
        "models.baselines.arima.LEAST_SEASONAL_ROWS"
    ),
    "models.ensemble.MemberFit": "models.members.MemberFit",
    "models.ensemble.Members": "models.members.Members",
    "models.ensemble.fit_members": "models.members.fit_members",
    "models.filters.dlm.AdaptiveDlm": "models.dlm.adaptive.AdaptiveDlm",
    "models.filters.local_filter.Sizes": "models.gru_transport.local_filter.LocalFilterSizes",
    "models.filters.local_filter.correlation_loss": (
        "models.learned_filters.quantile_loss.correlation_loss"
    ),
    "models.filters.local_form.CORRELATION_WEIGHT": (
        "models.learned_filters.quantile_loss.CORRELATION_WEIGHT"
    ),
    "models.filters.local_form.LARGEST_ERROR": "models.learned_filters.quantile_loss.LARGEST_ERROR",
    "models.filters.readout.Readout": "models.gru_kf.readout.FilterReadout",
    "models.filters.recursion.Belief": "models.kalman.recursion.StateEstimate",
    "models.filters.trackers.Sizes": "models.gru_kf.trackers.TrackerSizes",
    "models.filters.trackers.Tracker": "models.gru_kf.trackers.GainTracker",
    "models.graph.astgcn.Block": "models.graph.astgcn.AstgcnBlock",
    "models.graph.baselines.GraphWaveNet": "models.graph.graph_wavenet.GraphWaveNet",
    "models.graph.baselines.NODE_EMBEDDING": "models.graph.graph_wavenet.NODE_EMBEDDING",
    "models.graph.baselines.WaveNetEncoder": "models.graph.graph_wavenet.WaveNetEncoder",
    "models.rivals.convolutional.Dcnn": "models.rivals.dcnn.Dcnn",
    "models.rivals.convolutional.DeepCnn": "models.rivals.dcnn.DeepCnn",
    "models.rivals.embedded.Staeformer": "models.rivals.staeformer.Staeformer",
    "models.rivals.embedded.StaeformerEncoder": "models.rivals.staeformer.StaeformerEncoder",
    "models.rivals.embedded.Stid": "models.rivals.stid.Stid",
    "models.rivals.embedded.StidEncoder": "models.rivals.stid.StidEncoder",
    "models.rivals.recurrent.Dcrnn": "models.rivals.dcrnn.Dcrnn",
    "models.rivals.recurrent.Gat": "models.rivals.gat.Gat",
    "models.rivals.streams.ATTENTION_HEADS": "models.rivals.spatial_lstm.ATTENTION_HEADS",
    "models.rivals.streams.BesideLstm": "models.rivals.spatial_lstm.BesideLstm",
    "models.rivals.streams.SeCnnStream": "models.rivals.spatial_lstm.SeCnnStream",
    "models.rivals.streams.SpatialLstm": "models.rivals.spatial_lstm.SpatialLstm",
    "models.room.require_room": "models.memory_limit.require_memory",
    "models.trajectory.network.Interaction": "models.trajectory.network.AgentInteraction",
    "models.trajectory.network.Sizes": "models.trajectory.network.UqNetSizes",
    "models.usual.remembers": "models.base.remembers",
    "reporting.excerpt.Excerpt": "reporting.page.page_sample.PageSample",
    "reporting.fonts.log": "notices.log",
    "reporting.outlook.outlook_chart": "reporting.plots.future_forecast.future_chart",
    "reporting.outlook.outlook_table": "reporting.plots.future_forecast.future_table",
    "reporting.outlook_page.outlook_explorer": "reporting.page.future_forecast.future_explorer",
    "reporting.study_verdicts.best_trial": "_studies.sweep.page.best_trial",
    "reporting.trajectory_plots.outlook_scenes": "reporting.plots.trajectories.future_scenes",
    "runs.base.BaseRun": "runs.runner.BaseRun",
    "runs.base.Fitted": "runs.runner.Fitted",
    "runs.base.prepare_run": "runs.kinds.prepare_run",
    "runs.compare.CompareSettings": "_config.study_settings.CompareSettings",
    "runs.compare.Contenders": "runs.kinds.base.Contenders",
    "runs.compare.log": "notices.log",
    "runs.guest.as_guest": "runs.isolation.isolated",
    "runs.instant.Instant": "_serving.zero_shot.ZeroShotForecast",
    "runs.instant.forecast_at_once": "_serving.zero_shot.forecast_zero_shot",
    "runs.instant.log": "notices.log",
    "runs.kinds.base.Outlook": "runs.kinds.base.FutureForecast",
    "runs.kinds.leaderboards.RUNS_OWN": "runs.kinds.leaderboard_scores.RUNS_OWN",
    "runs.kinds.leaderboards.TABLED_SENSORS": "runs.kinds.leaderboard_pages.TABLED_SENSORS",
    "runs.mirror.store.log": "notices.log",
    "runs.pipeline.Run": "runs.detector_run.DetectorRun",
    "data.resampling.HARMLESS_SHORTFALL": "data.cleaning.joining.HARMLESS_SHORTFALL",
    "data.resampling.joined": "data.cleaning.joining.joined",
    "reporting.data_summary.USUAL_ROLES": "data.reading._USUAL_ROLES",
    "runs.search.Grid": "_studies.sweep.search.GridSearch",
    "runs.serving.describe_for_mlflow": "runs.mirror.model_files.describe_for_mlflow",
    "runs.spec.log": "notices.log",
    "runs.sweep.RAW_SCORES": "_config.study_settings.RAW_SCORES",
    "runs.sweep.SHOWABLE": "_config.study_settings.SHOWABLE",
    "runs.sweep.SweepSettings": "_config.study_settings.SweepSettings",
    "runs.tracking.ENVIRONMENT": "runs.mirror.store.ENVIRONMENT",
    "runs.tracking.NOT_MIRRORED": "runs.mirror.content.NOT_MIRRORED",
    "runs.tracking.PROBE_SECONDS": "runs.mirror.store.PROBE_SECONDS",
    "runs.tracking.SQLITE": "runs.mirror.store.SQLITE",
    "runs.tracking.STATUSES": "runs.mirror.content.STATUSES",
    "runs.tracking.UNLOGGED_SCORES": "runs.mirror.content.UNLOGGED_SCORES",
    "runs.tracking.flatten": "runs.mirror.content.flatten",
    "runs.tracking.prepare_environment": "runs.mirror.store.prepare_environment",
    "runs.tracking.tracking_uri": "runs.mirror.store.tracking_uri",
    "runs.tracking.without_credentials": "runs.mirror.store.without_credentials",
    "runs.trained.log": "notices.log",
    "settings.PLUGINS": "plugins.PLUGINS",
    "training.appetite.Appetite": "training.memory_estimate.MemoryEstimate",
    "training.scan.recording.Recording": "training.scan.recording.StepRecording",
}


def current_name(stored: str) -> str:
    """Today's dotted name of a class, from the one that any release has stored."""
    if not stored.startswith(_PREFIX):
        return stored
    old = stored.removeprefix(_PREFIX)
    module, dot, name = old.rpartition(".")
    return _PREFIX + NAMES.get(old, MODULES.get(module, module) + dot + name)


def install() -> None:
    sys.meta_path.insert(0, _Finder())


class _Finder:
    def __init__(self) -> None:
        self._affected = {_PREFIX + old for old in [*MODULES, *map(_module_of, NAMES)]}

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in self._affected:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:
            return ModuleSpec(name, _GoneModule())
        spec.loader = _RemainingModule(name, spec.origin)
        return spec


class _GoneModule(Loader):
    """The old name gives the very module that took its place, so that patching one patches both."""

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.removeprefix(_PREFIX)
        if old in MODULES:
            module = sys.modules[_PREFIX + old] = import_module(_PREFIX + MODULES[old])
        _offer_old_names(module, old)


class _RemainingModule(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _offer_old_names(module, module.__name__.removeprefix(_PREFIX))


def _offer_old_names(module: ModuleType, old: str) -> None:
    """Each is imported when it is first asked for, since it may now lie in a higher layer."""
    moved = {key.rpartition(".")[2]: new for key, new in NAMES.items() if _module_of(key) == old}

    def find(name: str) -> Any:
        if name in moved:
            home, _, new_name = moved[name].rpartition(".")
            return getattr(import_module(_PREFIX + home), new_name)
        if name.startswith("__") and name != "__all__":
            raise AttributeError(name)
        offered = vars(import_module(_PREFIX + MODULES[old]) if old in MODULES else module)
        if name == "__all__":  # For `import *`.
            return [key for key in {**offered, **moved} if not key.startswith("_")]
        if name not in offered:
            raise AttributeError(f"module '{_PREFIX}{old}' has no attribute '{name}'")
        return offered[name]

    vars(module).setdefault("__getattr__", find)


def _module_of(name: str) -> str:
    return name.rpartition(".")[0]
