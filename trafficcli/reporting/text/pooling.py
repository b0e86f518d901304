"""The scores of several runs as those of one."""

from collections.abc import Callable, Sequence

import numpy as np

from trafficcli.evaluation.tally import Scores

# Means over points, which can be pooled.
POOLED = ("mae", "rmse", "picp", "mpiw", "interval_score", "crps")
RULES = ("last_value", "seasonal_naive")
SLICINGS = ("per_step", "per_regime", "per_sensor")


def over_folds(folds: Sequence[Scores]) -> Scores:
    """Of runs on different points."""
    return _joined(folds, squared=("rmse",), count=sum)


def over_seeds(seeds: Sequence[Scores]) -> Scores:
    """Of runs on the same points: plain means, as in a leaderboard."""
    return _joined(seeds, squared=(), count=max)


def _joined(
    parts: Sequence[Scores], squared: Sequence[str], count: Callable[[list[int]], int]
) -> Scores:
    def mean(name: str) -> float | None:
        scored = [part for part in parts if part.get(name) is not None]
        power = 2 if name in squared else 1
        values = [part[name] ** power for part in scored]
        weights = [part["points"] for part in scored]
        return float(np.average(values, weights=weights) ** (1 / power)) if scored else None

    def shared(names: Sequence[str]) -> list[str]:
        return [name for name in names if all(name in part for part in parts)]

    joined: Scores = {name: mean(name) for name in shared(POOLED)}
    joined["points"] = count([part["points"] for part in parts])
    for rule in shared(RULES):
        joined[rule] = _joined([part[rule] for part in parts], squared, count)
    for slicing in shared(SLICINGS):
        slices = [part[slicing] for part in parts]
        joined[slicing] = {
            label: _joined([part[label] for part in slices if label in part], squared, count)
            for label in dict.fromkeys(label for part in slices for label in part)
        }
    return joined
