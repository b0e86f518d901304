"""The Kalman filter, with fixed noise (`kf`) or noise that adapts (`akf`)."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import NonNegativeInt

from trafficcli.arrays import Array, batches, observed_mean, ratio
from trafficcli.data.panel import Panel
from trafficcli.data.seasonal.profile import Profile
from trafficcli.data.splits import FitData
from trafficcli.distributions import Covariance, Forecast, Gaussian
from trafficcli.exhibits import Exhibit, Table, with_unit
from trafficcli.models.base import Weights
from trafficcli.models.kalman.noise import denoise
from trafficcli.models.kalman.recursion import Posteriors, StateEstimate, System, run_filter
from trafficcli.models.kalman.state_space import StateSpace, stretches_to
from trafficcli.training.settings import FitOptions

log = logging.getLogger(__name__)

# With a smaller share of noise, the gain is within about that much of the identity.
NEGLIGIBLE_NOISE = 0.05


class KalmanFilter(StateSpace):
    """Eqs. 6–8 with Q and R from the training data, adapted over `window` steps if that is set."""

    uses_seed = False
    name: str = "kf"
    window: NonNegativeInt = 0
    """Steps from which Q and R adapt; 0 keeps them fixed."""
    noise_from: Literal["likelihood", "residuals"] = "likelihood"
    """Without ground truth, Q and R come from the likelihood, or the residuals' correlation."""

    def learn(self, data: FitData, options: FitOptions) -> Weights:
        readings_are_truth = data.panel.truth is None
        if readings_are_truth and self.noise_from == "likelihood" and not self.fit_observation:
            weights = self._by_likelihood(data)
        else:
            weights = self._by_moments(data)
        if finding := _lack_of_noise(_noise_shares(weights, self.observation_matrix)):
            log.info("%s", finding)
        return {**weights, "readings_are_truth": np.array(readings_are_truth)}

    def explain(self, panel: Panel, origins: Array) -> list[Exhibit]:
        shares = _noise_shares(self.weights, self.observation_matrix)
        deviations = np.sqrt(np.diag(self.weights["reading_noise"]))
        rows = [
            [sensor, f"{deviation:.2f}", f"{share:.1%}"]
            for sensor, deviation, share in zip(panel.sensors, deviations, shares, strict=True)
        ]
        header = ["Sensor", with_unit("Standard deviation", self.layout.unit), "Share"]
        meaning = "Share: of R in H Q Hᵀ + R. The larger it is, the less a reading is believed."
        caption = f"{_lack_of_noise(shares)} {meaning}".strip()
        noise = Table("reading_noise", "Noise in the readings", caption, header, rows)
        return [*super().explain(panel, origins), noise]

    def _by_likelihood(self, data: FitData) -> Weights:
        """Filtered readings stand in for the truth, since noisy ones would draw F towards zero."""
        panel, target, H = data.panel, data.task.target, self.observation_matrix
        usual = self.fit_profile(data, held_out=True).at(panel.times.to_numpy())
        found = denoise(panel.readings(target) - usual, panel.segments, H, data.train.stop)
        truth = panel.values.copy()
        truth[..., panel.variables.index(target)] = usual + found.states @ H.T

        weights, _ = self._dynamics(replace(data, panel=replace(panel, truth=truth)))
        return {
            **weights,
            "process_noise": _positive_definite(weights["process_noise"] + found.hidden_noise),
            "reading_noise": np.diag(found.reading_noise),
            # Here R holds what H cannot express.
            "unexplained": np.zeros((len(H), len(H))),
        }

    def _by_moments(self, data: FitData) -> Weights:
        """R from the readings about the ground truth, or else from successive residuals."""
        weights, residuals = self._dynamics(data)
        panel, H, process = data.training_panel, self.observation_matrix, weights["process_noise"]
        labels = panel.labels(data.task.target)
        deviations = labels - self.fit_profile(data, held_out=True).at(panel.times.to_numpy())
        # What H cannot express is uncertain in the forecast of a sensor, as well as in its reading.
        complete = deviations[~np.isnan(deviations).any(axis=1)]
        unexplained = _second_moment(complete - complete @ (H @ np.linalg.pinv(H)).T)
        if panel.truth is None:
            # Noise in a reading enters one residual, and the next with the opposite sign.
            echo = -observed_mean(residuals[1:] * residuals[:-1], axis=0, empty=0.0)
            noise = np.diag(np.clip(echo, 1e-3 * np.diag(process), 0.3 * np.diag(process)))
            process = _rescaled(process, np.diag(process - 2 * noise))
            reading = H @ noise @ H.T
        else:
            expected = self.usual_readings(labels, weights)
            reading = _second_moment(panel.readings(data.task.target) - expected)
        noises = {"process_noise": process, "reading_noise": reading + unexplained}
        return {**weights, **noises, "unexplained": unexplained}

    def _dynamics(self, data: FitData) -> tuple[Weights, Array]:
        """F, Q and the first prior if the labels are the true states; and residuals [pair, N]."""
        core = self.fit_core(data)
        pairs = self.pairs(data.training_panel, self.fit_profile(data, held_out=True))
        residuals = pairs.residuals(core["transitions"])
        start = observed_mean(pairs.before, axis=0, empty=0.0)
        prior = {"start_mean": start, "start_covariance": _second_moment(pairs.before - start)}
        return {**core, "process_noise": _second_moment(residuals), **prior}, residuals

    def predict(self, panel: Panel, origins: Array) -> Forecast:
        H, transitions = self.observation_matrix, self.weights["transitions"]
        slots = self.slots(panel.clock(origins, self.task.steps - 1))
        usual = self.usual(panel)
        mean = usual.at(panel.clock(origins, self.task.steps)).astype(float)
        variance = np.empty_like(mean)
        factor = np.empty((len(origins), len(H), len(H)), dtype=np.float32)

        for chosen, posteriors in self._posteriors(panel, origins, usual):
            x, P = posteriors.means, posteriors.covariances
            Q, R = posteriors.process_noises, posteriors.reading_noises
            # Where readings are the truth, their noise is part of what is forecast.
            noise = R if self.weights["readings_are_truth"] else self.weights["unexplained"]
            for step in range(self.task.horizon):
                F = transitions[slots[chosen, step]]
                x, P = np.einsum("oij,oj->oi", F, x), F @ P @ F.mT + Q
                mean[chosen, step] += x @ H.T
                variance[chosen, step] = (H @ P * H).sum(axis=-1) + noise.diagonal(0, -2, -1)
                if step == 0:
                    factor[chosen] = np.linalg.cholesky(H @ P @ H.T + noise)
        covariance = Covariance(factor, np.zeros(factor.shape[:2]))
        return Forecast(mean, Gaussian(mean, np.sqrt(variance)), covariance)

    def _posteriors(
        self, panel: Panel, origins: Array, usual: Profile
    ) -> Iterator[tuple[Array, Posteriors]]:
        """Positions in `origins`, and the filter's output there. It starts anew after a skip."""
        weights, H, times = self.weights, self.reading_matrix, panel.times.to_numpy()
        Q, R = weights["process_noise"], weights["reading_noise"]
        system = System(weights["transitions"], H, Q, R)
        start = StateEstimate(weights["start_mean"], weights["start_covariance"])
        for chosen, rows in stretches_to(panel, origins):
            expected = self.usual_readings(usual.at(times[rows]))
            readings = panel.readings(self.task.target)[rows] - expected
            slots, wanted = self.slots(times[rows]), np.isin(rows, origins[chosen])
            output = run_filter(system, start, readings, slots, wanted, self.window)
            for batch in batches(len(chosen), 2**21 // H.size):
                yield chosen[batch], output[batch]


def _noise_shares(weights: Weights, H: Array) -> Array:
    """[M], the share of R in the variance of a reading one step after a known state."""
    reading = np.diag(weights["reading_noise"])
    return reading / (np.diag(H @ weights["process_noise"] @ H.T) + reading)


def _lack_of_noise(shares: Array) -> str:
    """What to tell the user, if most sensors have no noise."""
    clean = int((shares < NEGLIGIBLE_NOISE).sum())
    if 2 * clean <= len(shares):
        return ""
    where = "every sensor" if clean == len(shares) else f"{clean} of {len(shares)} sensors"
    return (
        f"The readings have no noise to filter at {where}: R is under {NEGLIGIBLE_NOISE:.0%} of "
        "the one-step variance, so the filter takes them as they are and F makes the forecast."
    )


def _second_moment(samples: Array) -> Array:
    """E[x xᵀ] of [sample, size] from the pairs of entries that were observed."""
    seen, known = (~np.isnan(samples)).astype(float), np.nan_to_num(samples)
    return _positive_definite(ratio(known.T @ known, seen.T @ seen, empty=0.0))


def _positive_definite(matrix: Array) -> Array:
    """The nearest matrix whose eigenvalues are safely above zero."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, max(1e-6 * values.mean(), 1e-8)) @ vectors.T


def _rescaled(covariance: Array, variances: Array) -> Array:
    """The same correlations with other variances."""
    scale = np.sqrt(variances / np.diag(covariance))
    return covariance * np.outer(scale, scale)
