"""Telling noise in the readings from change in the state, where there is no ground truth.

x₊ = F x + w and reading = H x + v are fitted by maximum likelihood, with EM (Shumway and Stoffer,
1982). F is constant, Q is full and R diagonal. A step of the smoother costs N³, so a network is
fitted in groups of states that move together. N counts states and M sensors.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from trafficcli.arrays import Array, fill, observed_mean, ratio
from trafficcli.models.kalman.recursion import StateEstimate, System, run_filter
from trafficcli.models.kalman.small_matrices import kernel

GROUP_SIZE = 8
# The rows that EM reads, summed over groups, in unbroken pieces that are spread over the data.
MOST_ROWS, PIECE_ROWS = 40_000, 120
MOST_ITERATIONS = 80
# EM stops once no variance in R moves by this share of its sensor's one-step variance.
TOLERANCE = 3e-4
# R stays above this share of the one-step variance, so that it can be inverted.
LEAST_NOISE = 1e-3


class Denoised(NamedTuple):
    """states: [time, N], each from the readings up to its own time. reading_noise: [M], R.

    hidden_noise: [N, N], what Q has beyond the covariance of the residuals of those states.
    """

    states: Array
    reading_noise: Array
    hidden_noise: Array


def denoise(readings: Array, segments: Array, H: Array, training_rows: int) -> Denoised:
    """Fit the first `training_rows` of `readings` [time, M], NaN where missing, and filter all."""
    train = slice(training_rows)
    groups = _groups(readings[train], H)
    # Beyond the size of a group, the rows make up for the cost of each.
    cost = sum(max(len(group) / GROUP_SIZE, 1) ** 2 for group in groups)
    rows, pieces = _spread_pieces(segments[train], int(MOST_ROWS / cost))

    states, hidden = np.empty((len(readings), H.shape[1])), np.zeros((H.shape[1],) * 2)
    noise = np.full(len(H), np.nan)
    for group in groups:
        sensors = _sensors_within(group, H)
        of_group = readings[:, sensors]
        model = NoiseModel.fit(of_group[rows], pieces, H[np.ix_(sensors, group)])
        states[:, group], covariances = model.filter(of_group, segments)
        noise[sensors] = model.R
        # From eqs. 7a and 7c: a correction has the covariance F P Fᵀ + Q − P.
        P = covariances[train].mean(axis=0)
        hidden[np.ix_(group, group)] = P - model.F @ P @ model.F.T
    # A sensor that spans groups, such as a route, has the noise that the others leave.
    left = observed_mean((readings[train] - states[train] @ H.T) ** 2, axis=0, empty=0.0)
    least = LEAST_NOISE * _step_variance(readings[train], segments[train])
    return Denoised(states, fill(noise, np.maximum(left, least)), hidden)


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """F, Q: [N, N]. H: [M, N]. R: [M], its diagonal. start: the prior of a segment's first row."""

    F: Array
    H: Array
    Q: Array
    R: Array
    start: StateEstimate

    @classmethod
    def fit(cls, readings: Array, segments: Array, H: Array) -> Self:
        """The most likely model of `readings` [time, M]. segments: [time], rising at each skip."""
        scale = _step_variance(readings, segments)
        model = cls._first_guess(readings, H, scale)
        if not (np.diff(segments) == 0).any():
            return model
        for _ in range(MOST_ITERATIONS):
            earlier, model = model, model._improved(readings, segments, LEAST_NOISE * scale)
            if (np.abs(model.R - earlier.R) < TOLERANCE * scale).all():
                break
        return model

    def filter(self, readings: Array, segments: Array) -> tuple[Array, Array]:
        """The posterior means [time, N] and covariances [time, N, N]."""
        system = System(self.F[None], self.H, self.Q, np.diag(self.R))
        outputs = []
        for stretch in np.split(readings, np.flatnonzero(np.diff(segments)) + 1):
            slots, wanted = np.zeros(len(stretch), int), np.ones(len(stretch), bool)
            outputs.append(run_filter(system, self.start, stretch, slots, wanted, 0))
        means = np.concatenate([output.means for output in outputs])
        return means, np.concatenate([output.covariances for output in outputs])

    def smooth(self, readings: Array, segments: Array) -> tuple[Array, Array, Array]:
        """Means and covariances given all readings, and Cov(x₊, x): [time − 1, N, N]."""
        x, P = self.filter(readings, segments)
        FP = self.F @ P[:-1]
        prior = FP @ self.F.T + self.Q
        gains = np.ascontiguousarray(np.linalg.solve(prior, FP).mT)
        gains[np.diff(segments) != 0] = 0
        _smooth(x, P, x[:-1] @ self.F.T, prior, gains)
        return x, P, P[1:] @ gains.mT

    @classmethod
    def _first_guess(cls, readings: Array, H: Array, scale: Array) -> Self:
        """Lasting states, whose readings change half by noise. scale: [M], of those changes."""
        to_state = np.linalg.pinv(H)
        states = fill(readings, observed_mean(readings, axis=0, empty=0.0)) @ to_state.T
        mean, identity = states.mean(axis=0), np.eye(H.shape[1])
        Q = to_state * (scale / 2) @ to_state.T
        Q += 1e-6 * np.diag(Q).mean() * identity
        spread = (states - mean).T @ (states - mean) / len(states)
        return cls(0.9 * identity, H, Q, scale / 4, StateEstimate(mean, spread + Q))

    def _improved(self, readings: Array, segments: Array, least: Array) -> Self:
        """One step of EM. least: [M], the floor of R."""
        x, P, lagged = self.smooth(readings, segments)
        rows = np.flatnonzero(np.diff(segments) == 0)
        before = x[rows].T @ x[rows] + P[rows].sum(axis=0)
        after = x[rows + 1].T @ x[rows + 1] + P[rows + 1].sum(axis=0)
        cross = x[rows + 1].T @ x[rows] + lagged[rows].sum(axis=0)
        F = np.linalg.solve(before, cross.T).T
        Q = (after - F @ cross.T) / len(rows)
        # The jitter keeps Q invertible where sensors repeat each other or never move.
        Q = (Q + Q.T) / 2 + 1e-7 * np.diag(self.start.covariance).mean() * np.eye(len(Q))

        # EM's own R = mean(error² + doubt) crawls as R nears zero. Solved for R with doubt / R
        # held, it has the same fixed points and gets there geometrically (MacKay, 1992).
        errors = readings - x @ self.H.T
        doubt = np.einsum("mi,tij,mj->tm", self.H, P, self.H, optimize=True)
        freedom = np.sum(1 - doubt / self.R, axis=0, where=~np.isnan(readings))
        R = ratio(np.nansum(errors**2, axis=0), freedom, empty=0.0)
        return type(self)(F, self.H, Q, np.maximum(R, least), self.start)


@kernel
def _smooth(x: Array, P: Array, prior_x: Array, prior_P: Array, gains: Array) -> None:
    """The backward pass of Rauch, Tung and Striebel, in place. Priors are those of the next row."""
    size = x.shape[1]
    moved = np.empty(size)
    for row in range(len(x) - 2, -1, -1):
        for i in range(size):
            moved[:] = 0.0
            for j in range(size):
                gain = gains[row, i, j]
                x[row, i] += gain * (x[row + 1, j] - prior_x[row, j])
                for k in range(size):
                    moved[k] += gain * (P[row + 1, j, k] - prior_P[row, j, k])
            for j in range(size):
                for k in range(size):
                    P[row, i, j] += moved[k] * gains[row, j, k]


def _step_variance(readings: Array, segments: Array) -> Array:
    """[M], the mean squared change in a step. A sensor that shows none takes the others'."""
    changes = np.diff(readings, axis=0)[np.diff(segments) == 0]
    variance = observed_mean(changes**2, axis=0, empty=0.0)
    moves = variance > 1e-12
    return np.where(moves, variance, variance[moves].mean() if moves.any() else 1e-6)


def _groups(readings: Array, H: Array) -> list[Array]:
    """States in sets of at most `GROUP_SIZE`; or all as one, if H does not come apart like that."""
    everything = np.arange(H.shape[1])
    changes = np.nan_to_num(np.diff(readings, axis=0)) @ np.linalg.pinv(H).T
    changes = ratio(changes, np.linalg.norm(changes, axis=0), empty=0.0)
    likeness = np.abs(changes.T @ changes)

    groups, left = [], list(everything)
    for places in np.array_split(everything, -(-len(everything) // GROUP_SIZE)):
        members = [left.pop(0)]
        while len(members) < len(places):
            nearest = likeness[np.ix_(members, left)].max(axis=0).argmax()
            members.append(left.pop(nearest))
        groups.append(np.sort(members))

    def observable(group: Array) -> bool:
        group_H = H[np.ix_(_sensors_within(group, H), group)]
        return len(group_H) > 0 and np.linalg.matrix_rank(group_H) == len(group)

    return groups if all(map(observable, groups)) else [everything]


def _sensors_within(group: Array, H: Array) -> Array:
    """The sensors that read no state outside the group."""
    return np.flatnonzero(~np.delete(H, group, axis=1).any(axis=1))


def _spread_pieces(segments: Array, most: int) -> tuple[Array, Array]:
    """About `most` rows from all over the data, and a segment number for each."""
    rows = np.arange(len(segments))
    if len(rows) <= most:
        return rows, segments
    piece = rows // PIECE_ROWS
    chosen = np.linspace(0, piece[-1], max(most // PIECE_ROWS, 3)).round()
    rows = rows[np.isin(piece, chosen)]
    return rows, (segments + piece)[rows]
