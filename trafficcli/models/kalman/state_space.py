"""The linear core that all the filters share (Wu et al., section 2.1)."""

import logging
from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import NonNegativeFloat, model_validator

from trafficcli.arrays import Array, fill, observed_mean
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.profile import FOLDS, Profile, day_number, slot_of, slots_per_day
from trafficcli.data.splits import FitData
from trafficcli.errors import UserError
from trafficcli.exhibits import Exhibit, Heatmaps
from trafficcli.models.base import Forecaster, Weights
from trafficcli.models.kalman.transition import Moments, Pairs, Prior
from trafficcli.models.memory_limit import FOR_MANY, GB
from trafficcli.models.usual import fit_usual, usual_values
from trafficcli.settings import PositiveShare

log = logging.getLogger(__name__)

# Candidates for η, as multiples of the state's mean square.
ETA_GRID = 4.0 ** np.arange(-1, 9)
# Fitting holds so many matrices for each time of day.
MOST_STATES, MATRIX_COPIES = 400, 6
_ROWS_PER_WEIGHT = 5


def stretches_to(panel: Panel, origins: Array) -> Iterator[tuple[Array, Array]]:
    """For each unbroken stretch: its positions in `origins`, and its rows up to the last one."""
    for segment in np.unique(panel.segments[origins]):
        chosen = np.flatnonzero(panel.segments[origins] == segment)
        yield chosen, np.arange(np.searchsorted(panel.segments, segment), origins[chosen[-1]] + 1)


def _fitted_observation(panel: Panel, target: str) -> Array:
    """Eq. 5 by least squares, a row at a time, from the times at which all truths are known."""
    if panel.truth is None:
        raise UserError(
            "model.fit_observation needs a truth apart from the readings. Give dataset.truth."
        )
    truth, readings = panel.labels(target), panel.readings(target)
    complete, H = ~np.isnan(truth).any(axis=1), np.eye(len(panel.sensors))
    for sensor, row in enumerate(H):
        rows = complete & ~np.isnan(readings[:, sensor])
        if rows.sum() < _ROWS_PER_WEIGHT * len(H):
            raise UserError(
                f"Sensor {panel.sensors[sensor]} has only {rows.sum()} training readings at which "
                "every sensor's truth is known. Choose fewer with dataset.sensors=[...], or set "
                "model.fit_observation=false."
            )
        # Fitted as a departure from the identity, which then decides what the data leaves open.
        row += np.linalg.lstsq(truth[rows], (readings - truth)[rows, sensor])[0]
    return H


class StateSpace(Forecaster):
    """reading − usual = H x + noise, and x₊ = F x + noise, with F by time of day.

    The paper has no usual value: with `use_profile` off it is zero.
    """

    eta: NonNegativeFloat | None = None
    """η, the ridge in squared data units; null chooses it on validation."""
    omega: PositiveShare = 1.0
    """ω, the weight of a day against the next."""
    shrink_to: Prior = "pooled"
    """What η draws F to: zero (the paper), identity, or pooled, the fit to all times of day."""
    pool_minutes: NonNegativeFloat = 30
    """Times of day this near share their data."""
    use_profile: bool = True
    """Filter the deviation from the usual value."""
    observation: list[list[float]] | None = None
    """H, a row for each sensor; null is the identity."""
    fit_observation: bool = False
    """Fit H to the readings and their truth (eq. 5), which takes out a bias."""

    @model_validator(mode="after")
    def _has_one_observation(self) -> Self:
        if self.fit_observation and self.observation is not None:
            raise ValueError("H is either given or fitted. Leave out model.observation")
        return self

    def fit_core(self, data: FitData, support: Array | None = None) -> Weights:
        """The usual values and the transitions: full, or local on a `support` as in `Pairs`."""
        panel = data.training_panel
        if support is None:
            self._check_states(panel)
        profile = self.fit_profile(data, held_out=False)
        pairs = self.pairs(panel, self.fit_profile(data, held_out=True), support)

        eta = self.eta
        if eta is None:
            validation = data.panel.rows(slice(data.validation.start - 1, None))
            before = pairs
            if data.validation.start < data.train.stop:
                # In a refit, η is still chosen on rows that the candidates have not seen.
                before = self.pairs(panel.rows(slice(data.validation.start)), profile, support)
            candidates = ETA_GRID * observed_mean(pairs.before**2, empty=1.0)
            errors = self._errors(before, self.pairs(validation, profile, support), candidates)
            eta = candidates[errors.argmin()]
            log.info("Chose model.eta=%.3g on the validation period.", eta)
        transitions = self._solved(pairs, eta)
        usual = fit_usual(data) if self.use_profile else {"profile": profile.table}
        core = {**usual, "transitions": transitions, "eta": np.array(eta, float)}
        if self.fit_observation:
            core["reading_matrix"] = _fitted_observation(panel, data.task.target)
        return core

    def _check_states(self, panel: Panel) -> None:
        size = len(self.observation[0]) if self.observation else len(panel.sensors)
        if size > MOST_STATES:
            needed = MATRIX_COPIES * slots_per_day(panel.interval) * 8 * size**2
            raise UserError(
                f"{self.name} keeps full matrices over its {size} states, which would need about "
                f"{needed / GB:,.1f} GB, and is limited to {MOST_STATES}. Choose fewer with "
                f"dataset.sensors=[...], or another model: {FOR_MANY}."
            )

    def held_out_transitions(self, data: FitData, support: Array | None = None) -> Array:
        """[fold, slot, N, N or k]: for the days of each fold, F as fitted to the other days.

        A network that is trained beside the plain fit trusts it too much.
        """
        pairs = self.pairs(data.training_panel, self.fit_profile(data, held_out=True), support)
        fold, eta = day_number(pairs.times) % FOLDS, float(self.weights["eta"])
        return np.array([self._solved(pairs, eta, fold != left_out) for left_out in range(FOLDS)])

    def _solved(self, pairs: Pairs, eta: float, counted: Array | None = None) -> Array:
        parts = (self._moments(part, counted) for part in pairs.parts())
        return np.concatenate([part.solve(eta, self.shrink_to) for part in parts], axis=1)

    def _errors(self, seen: Pairs, unseen: Pairs, candidates: Array) -> Array:
        """For each candidate η, the squared error on `unseen` of the F that `seen` gives."""
        errors = np.zeros(len(candidates))
        for fitted, judged in zip(seen.parts(), unseen.parts(), strict=True):
            moments = self._moments(fitted)
            solved = (moments.solve(eta, self.shrink_to) for eta in candidates)
            errors += [np.nansum(judged.residuals(transition) ** 2) for transition in solved]
        return errors

    def _moments(self, pairs: Pairs, counted: Array | None = None) -> Moments:
        slots = slots_per_day(self.layout.interval)
        moments = Moments.of(pairs, slots, self.omega, counted)
        return moments.pooled(int(self.pool_minutes * slots / 1440))

    def fit_profile(self, data: FitData, held_out: bool) -> Profile:
        if not self.use_profile:
            return Profile(np.zeros((1, 7, 1, len(data.panel.sensors))))
        return data.usual(held_out)

    def pairs(self, panel: Panel, profile: Profile, support: Array | None = None) -> Pairs:
        """Successive true states. Gaps in `before` are filled; `after` keeps them as NaN."""
        times, labels = panel.times.to_numpy(), panel.labels(self.task.target)
        deviations = labels - profile.at(times)
        known = ~np.isnan(deviations)
        states = fill(deviations, observed_mean(deviations, 0, empty=0.0))
        if self.observation is not None:
            to_state = np.linalg.pinv(self.observation_matrix).T
            states = states @ to_state
            # A state is known if the sensors that were seen carry most of its weight.
            known = known @ np.abs(to_state) >= 0.75 * np.abs(to_state).sum(axis=0)
        rows = np.flatnonzero((np.diff(panel.segments) == 0) & known[:-1].any(axis=1))
        after = np.where(known[rows] & known[rows + 1], states[rows + 1], np.nan)
        return Pairs(states[rows], after, times[rows], support)

    @cached_property
    def observation_matrix(self) -> Array:
        """H: [sensor, state]."""
        sensors = len(self.layout.sensors)
        if self.observation is None:
            return np.eye(sensors)
        widths = {len(row) for row in self.observation}
        if len(self.observation) != sensors or len(widths) != 1 or not np.any(self.observation):
            raise UserError(
                f"model.observation must be a matrix that is not all zero, with a row for each of "
                f"the {sensors} sensors and a column for each state."
            )
        return np.array(self.observation)

    @property
    def reading_matrix(self) -> Array:
        """The H by which readings are weighed. A fitted one has no part in the forecast itself."""
        return self.weights.get("reading_matrix", self.observation_matrix)

    def usual_readings(self, usual: Array, core: Weights | None = None) -> Array:
        """What the sensors read when the truth is `usual` [..., sensor]."""
        return usual @ (core or self.weights)["reading_matrix"].T if self.fit_observation else usual

    @property
    def profile(self) -> Profile:
        return Profile(self.weights["profile"])

    def usual(self, panel: Panel) -> Profile:
        """The `profile`; or with the long memory, what it becomes on each of the panel's dates."""
        return usual_values(panel, self.task, self.weights) if self.use_profile else self.profile

    def slots(self, times: Array) -> Array:
        """The index of the transition that leads on from each time."""
        return slot_of(times, len(self.weights["transitions"]))

    def explain(self, panel: Panel, origins: Array) -> list[Exhibit]:
        """The transition at the times of day when the target is usually lowest and highest."""
        slots = self.slots(panel.times.to_numpy()[origins])
        level = observed_mean(panel.readings(self.task.target)[origins], axis=1)
        usual = {slot: observed_mean(level[slots == slot]) for slot in np.unique(slots)}
        ranked = sorted((k for k in usual if not np.isnan(usual[k])), key=usual.__getitem__)
        if not self.task.variable.high_is_good:
            ranked.reverse()

        matrices = {}
        for regime, slot in (("Congested", ranked[0]), ("Free flow", ranked[-1])):
            time = panel.times[origins[slots == slot][0]]
            matrices[f"{regime}, {time:%H:%M}"] = self.weights["transitions"][slot]
        states = range(self.observation_matrix.shape[1])
        names = panel.sensors if self.observation is None else [f"x{n + 1}" for n in states]
        caption = "How much of each state now (column) passes to each state one step later (row)."
        labels = "next step", "now", "weight (no unit)"
        title = "Transition matrix"
        return [Heatmaps("transition", title, caption, matrices, names, names, *labels, "signed")]
