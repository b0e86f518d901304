"""What the inputs that are known ahead, such as rain or roadworks, do to the traffic.

Their effect is taken out of the past before usual values are made from it. Otherwise one wet
Monday would slow the forecast for every Monday.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from trafficcli.arrays import Array, observed_mean, typical_size
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.profile import Profile
from trafficcli.data.seasonal.robust import huber_ridge, known_points

ROUNDS = 3
# A reading that an effect has cut to less than this share says little about the usual traffic.
LEAST_TELLING = 0.3


@dataclass(frozen=True, eq=False)
class Effects:
    """scales: [4, variable], each input's mean, spread, least and greatest. weights: [term]."""

    scales: Array
    weights: Array

    @classmethod
    def fit(cls, panel: Panel, target: str) -> Self:
        """By turns with the usual values, since each is needed to find the other."""
        known, labels = _inputs(panel), panel.ordinary_labels(target)
        centre = observed_mean(known, axis=(0, 1), empty=0.0)
        spread = np.sqrt(observed_mean((known - centre) ** 2, axis=(0, 1), empty=0.0))
        filled = np.where(np.isnan(known), centre, known)
        ends = filled.min(axis=(0, 1)), filled.max(axis=(0, 1))
        scales = np.stack([centre, np.where(spread > 0, spread, 1), *ends])
        effects = cls(scales, np.zeros(1 + 2 * len(centre)))
        if not panel.known_ahead:
            return effects
        times, size = panel.times.to_numpy(), typical_size(labels)
        time, sensor = known_points(labels)
        for _ in range(ROUNDS):
            without = effects.taken_out(panel, target).ordinary_labels(target)
            profile = Profile.held_out(times, without, panel.interval, panel.holidays.weekend)
            usual = profile.at(times[time], sensor)
            terms = effects._terms(known[time, sensor]) * (usual / size[sensor])[:, None]
            departure = (labels[time, sensor] - usual) / size[sensor]
            effects = cls(scales, huber_ridge(terms, departure))
        return effects

    def standardised(self, known: Array) -> Array:
        """known: [..., variable]. An absent input counts as its mean."""
        centre, spread, least, greatest = self.scales
        return np.nan_to_num((known.clip(least, greatest) - centre) / spread)

    def factor(self, known: Array) -> Array:
        """On the usual value, for inputs [..., variable]."""
        return (1 + self._terms(known) @ self.weights).clip(0)

    def taken_out(self, panel: Panel, target: str) -> Panel:
        """The panel as it would have been under average inputs."""
        if not panel.known_ahead:
            return panel
        factor, divisor = self.factor(_inputs(panel)), np.ones(panel.values.shape)
        telling = np.where(factor > LEAST_TELLING, factor, np.nan)
        divisor[..., panel.variables.index(target)] = telling
        truth = None if panel.truth is None else panel.truth / divisor
        return replace(panel, values=panel.values / divisor, truth=truth)

    def _terms(self, known: Array) -> Array:
        """A straight line and a step for each input, as the first rain slows traffic most."""
        inputs = self.standardised(known)
        return np.concatenate([np.ones((*inputs.shape[:-1], 1)), inputs, np.tanh(2 * inputs)], -1)


def _inputs(panel: Panel) -> Array:
    """[time, sensor, variable]."""
    series = [panel.series(name) for name in panel.known_ahead]
    return np.stack(series, axis=-1) if series else np.zeros((*panel.values.shape[:2], 0))
