"""Which other sensors tell most about each sensor, found from the readings alone.

A graph is not needed, and a wrong one does no harm. The network sees each neighbour with its
correlations, and what a linear regression on all of them expects.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from trafficcli.arrays import Array, batches
from trafficcli.models.anyroad.channels import CHANGE, DEPARTURE, EARLY_CHANGE
from trafficcli.models.anyroad.past import Past

# So many are chosen: whose changes lead ours by a step, by up to five, and by up to twelve; that
# move with ours; and that share our departures from the usual.
CHOSEN = (4, 3, 2, 2, 3)
NEIGHBOURS = sum(CHOSEN)
# The steps for which the regression is made.
LINEAR_STEPS = np.array([1, 2, 5, 12])
REGRESSED, CHANGES = slice(DEPARTURE, EARLY_CHANGE), slice(CHANGE, EARLY_CHANGE + 1)
RIDGE, FOLDS = 150.0, 3
MOST_ROWS, MOST_CELLS, SENSORS_PER_BLOCK = 12_000, 12_000_000, 64


@dataclass(frozen=True, eq=False)
class Links:
    """neighbours: [sensor, neighbour]; −1 where there are too few.

    strengths: [sensor, neighbour, kind], the correlations by which neighbours are chosen.
    slopes: [fold, sensor, regressor, step]. Fold 0 is fitted on all days. Each other one leaves
    out a third of them and serves on those in training, or the network would trust it too much.
    skills: [sensor, step], the share of the variance that they explain on the days left out.
    """

    neighbours: Array
    strengths: Array
    slopes: Array
    skills: Array

    @classmethod
    def fit(cls, past: Past, stop: int) -> Self:
        """On the latest rows of the panel before `stop`."""
        count, end = past.values.shape[1], stop - past.first_row
        rows = np.arange(max(end - min(MOST_ROWS, MOST_CELLS // count), 0), end)

        def ahead(series: Array, step: int) -> Array:
            known = past.panel.connected(rows + past.first_row, np.array([step]))
            kept = (rows + step).clip(0, end - 1)
            later = series[kept] / past.level[rows]
            return np.where(known & (kept == rows + step)[:, None], later, np.nan)

        shown, departure = past.shown[rows], ahead(past.departures, 0)
        change, several = shown[:, :count, CHANGE], shown[:, :count, CHANGES].sum(-1)
        surprise = [ahead(past.departures, step) - departure for step in LINEAR_STEPS]
        pairs = [
            (ahead(past.values, 1) - ahead(past.values, 0), change),
            (surprise[2] - surprise[1], several),
            (surprise[3] - surprise[2], several),
            (ahead(past.departures, -1) - departure, None),
            (departure, None),
        ]
        neighbours, strengths = _choose(pairs)
        folds = past.days.day[rows + past.first_row] % FOLDS
        fitted = _regress(shown, neighbours, np.stack(surprise, axis=-1), folds)
        return cls(neighbours, strengths, *fitted)

    def followed_by(self, more: Self) -> Self:
        """These links, then those that `more` has for further sensors."""
        count = len(self.neighbours)
        return type(self)(
            np.concatenate([self.neighbours, more.neighbours[count:]]),
            np.concatenate([self.strengths, more.strengths[count:]]),
            np.concatenate([self.slopes, more.slopes[:, count:]], axis=1),
            np.concatenate([self.skills, more.skills[count:]]),
        )


def with_itself(neighbours: Array) -> Array:
    """[sensor, 1 + neighbour]: the sensors whose channels the regression reads."""
    return np.column_stack([np.arange(len(neighbours)), neighbours])


def _choose(pairs: list[tuple[Array, Array | None]]) -> tuple[Array, Array]:
    """pairs: for each kind, our series [row, sensor], and theirs if that is another."""
    units = [
        (scaled := _unit(ours), scaled if theirs is None else _unit(theirs))
        for ours, theirs in pairs
    ]
    count = units[0][0].shape[1]
    neighbours = np.full((count, NEIGHBOURS), -1)
    strengths = np.zeros((count, NEIGHBOURS, len(CHOSEN)), np.float32)
    for block in batches(count, 4 * SENSORS_PER_BLOCK):
        sensors = np.arange(count)[block]
        within = np.arange(len(sensors))
        found = np.stack([ours[:, block].T @ theirs for ours, theirs in units], axis=-1)
        is_free = sensors[:, None] != np.arange(count)
        # The kinds take turns, so that each has its best even among few sensors.
        turns = sorted((rank, kind) for kind, most in enumerate(CHOSEN) for rank in range(most))
        for place, (_, kind) in enumerate(turns[: count - 1]):
            best = np.where(is_free, found[..., kind], -np.inf).argmax(axis=1)
            neighbours[block, place], strengths[block, place] = best, found[within, best]
            is_free[within, best] = False
    return neighbours, strengths


def _unit(series: Array) -> Array:
    """Columns whose products are correlations, a little less where there are few rows."""
    known = ~np.isnan(series)
    series = np.nan_to_num(series)
    centred = known * (series - series.sum(axis=0) / np.maximum(known.sum(axis=0), 1))
    length = np.linalg.norm(centred, axis=0) * np.sqrt(1 + 30 / np.maximum(known.sum(axis=0), 1))
    return (centred / (length + 1e-6)).astype(np.float32)


def _regress(shown: Array, neighbours: Array, targets: Array, folds: Array) -> tuple[Array, Array]:
    """Ridge regressions of `targets` [row, sensor, step] on `shown` [row, sensor + 1, channel]."""
    by_sensor = np.ascontiguousarray(shown[..., REGRESSED].transpose(1, 2, 0))
    targets, read = np.nan_to_num(targets).swapaxes(0, 1), with_itself(neighbours)
    slopes, skills = [], []
    for block in batches(len(read), SENSORS_PER_BLOCK // 4):
        x = by_sensor[read[block]].reshape(len(read[block]), -1, len(folds))
        y = targets[block]
        parts = [(x[..., folds == fold], y[:, folds == fold]) for fold in range(FOLDS)]
        grams = np.stack([sources @ sources.mT for sources, _ in parts]).astype(float)
        moments = np.stack([sources @ wanted for sources, wanted in parts]).astype(float)
        gram, moment = grams.sum(axis=0), moments.sum(axis=0)
        variances = np.einsum("sii->si", gram) / len(folds)
        penalty = (RIDGE * variances + 1e-4)[..., None] * np.eye(gram.shape[-1])
        kept_grams, kept_moments = (
            np.concatenate([whole[None], whole - left_out])
            for whole, left_out in ((gram, grams), (moment, moments))
        )
        slopes.append(np.linalg.solve(kept_grams + penalty, kept_moments))
        unseen = slopes[-1][1:]
        explained = (unseen * (2 * moments - grams @ unseen)).sum(axis=(0, 2))
        skills.append((explained / (np.square(y).sum(axis=1) + 1e-6)).clip(-0.2, 1))
    all_slopes = np.concatenate(slopes, axis=1, dtype=np.float32)
    return all_slopes, np.concatenate(skills, dtype=np.float32)
