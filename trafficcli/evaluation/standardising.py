"""Taking from an output what its inputs plainly tell, so that the rest is easy to estimate.

For any centre m and spread s, H(Y | X) = H((Y − m(X)) / s(X) | X) + E ln s(X). So a poor fit makes
no bound wrong: it leaves more for the entropy estimator to find. A fit that had seen its own
samples would, and so each sample's m and s are fitted on other stretches of time.
"""

import numpy as np

from trafficcli.arrays import Array

FOLDS = 4
# A fold is made of about a quarter of this many stretches of time, each of some length.
STRETCHES, SHORTEST_STRETCH = 100, 24
# Ridge penalties per sample for the neighbours' readings. The last one as good as drops them.
PENALTIES = (1e-6, 1e-3, 1e-2, 1e-1, 1.0, 1e6)
# Beyond this many spreads, an error is shrunk to its logarithm: kpN overrates far outliers.
TAIL = 2.0
MOST_ROUNDS, ROUGH_ROUNDS, PATIENCE, INPUTS_PER_TREE = 50, 10, 4, 24
TREES = {
    "learning_rate": 0.2,
    "num_leaves": 12,
    "min_data_in_leaf": 40,
    "max_bin": 63,
    "bin_construct_sample_cnt": 4000,
    "num_threads": 1,
    "force_col_wise": True,
    "verbosity": -1,
}


def standardised(own: Array, others: Array, clock: Array, output: Array) -> tuple[Array, Array]:
    """The output Z with its centre, spread and tails taken out, and ln dY/dZ: each [sample].

    own: [sample, lag], latest first. others: [sample, input], which may have gaps.
    clock, output: [sample]. Samples are in the order of time.
    """
    stretch = max(len(output) // STRETCHES, SHORTEST_STRETCH)
    fold = np.arange(len(output)) // stretch % FOLDS
    latest = own[:, :1]
    change = output - latest[:, 0]
    # In units of a typical change, so that the trees' thresholds suit any variable.
    unit = np.abs(change).mean()
    own_part = np.hstack([latest, own[:, :-1] - own[:, 1:]])
    unrest = np.abs(own_part[:, 1:]).sum(axis=1)
    features = np.column_stack([own_part, unrest, others, others - latest, clock])

    # Weighted by a first guess of the spread, or jams alone would decide the fit.
    weights = _spread(features, change / unit, fold, ROUGH_ROUNDS) ** -2.0
    linear = _ridge(own_part, others - latest, change / unit, weights, fold)
    features, error = np.column_stack([features, linear]), change / unit - linear
    error = error - _boosted(features, error, fold, "l2", MOST_ROUNDS, weights)
    spread = _spread(features, error, fold, MOST_ROUNDS)

    squashed = np.arcsinh(error / spread / TAIL)
    return squashed, np.log(unit * spread * TAIL * np.cosh(squashed))


def _ridge(lags: Array, others: Array, output: Array, weights: Array, fold: Array) -> Array:
    """Each sample's linear forecast from the other folds. Only `others` are shrunk."""
    inputs = np.ma.masked_invalid(np.hstack([lags, others]))
    scaled = ((inputs - inputs.mean(axis=0)) / inputs.std(axis=0)).filled(0)
    design = np.column_stack([np.ones(len(output)), scaled])
    shrunk = np.arange(design.shape[1]) > lags.shape[1]
    forecasts = np.empty((len(PENALTIES), len(output)))
    for held in (fold == number for number in range(FOLDS)):
        weighted = design[~held].T * weights[~held] / weights[~held].sum()
        gram, moments = weighted @ design[~held], weighted @ output[~held]
        for forecast, penalty in zip(forecasts, PENALTIES, strict=True):
            ridge = np.diag(penalty * shrunk + 1e-10)
            forecast[held] = design[held] @ np.linalg.solve(gram + ridge, moments)
    return forecasts[(np.square(forecasts - output) @ weights).argmin()]


def _spread(features: Array, error: Array, fold: Array, rounds: int) -> Array:
    """Each sample's mean absolute error; the gamma loss is then a Laplace likelihood."""
    size = np.abs(error)
    return _boosted(features, size + 1e-3 * size.mean(), fold, "gamma", rounds)


def _boosted(
    features: Array,
    output: Array,
    fold: Array,
    loss: str,
    rounds: int,
    weights: Array | None = None,
) -> Array:
    """Each sample's forecast by trees that were grown on the other folds."""
    import lightgbm

    share = min(INPUTS_PER_TREE / features.shape[1], 1)
    splits = [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(FOLDS)]
    fitted = lightgbm.cv(
        {**TREES, "objective": loss, "feature_fraction": share},
        lightgbm.Dataset(features, output, weight=weights),
        rounds,
        splits,
        callbacks=[lightgbm.early_stopping(PATIENCE, verbose=False)],
        return_cvbooster=True,
    )["cvbooster"]
    assert isinstance(fitted, lightgbm.CVBooster)
    forecast = np.empty(len(output))
    for trees, (_, held) in zip(fitted.boosters, splits, strict=True):
        forecast[held] = trees.predict(features[held], num_iteration=fitted.best_iteration)
    return forecast
