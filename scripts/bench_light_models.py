"""Fit times of cgomfsm, and of dlm beside statsmodels. Needs the england_sites and i5 data."""

import time
import warnings

import numpy as np
from statsmodels.tsa.statespace.structural import UnobservedComponents

from trafficcli.data.datasets.england import EnglandSites
from trafficcli.data.datasets.i5 import Interstate5
from trafficcli.data.splits import Split
from trafficcli.models.dlm.model import log_likelihood, maximum_likelihood
from trafficcli.models.switching.cgomfsm import FuzzySwitching, steps_of
from trafficcli.models.switching.estimation import Estimator


def timed(work, *arguments):
    start = time.perf_counter()
    return work(*arguments), time.perf_counter() - start


def switching() -> None:
    values, model = EnglandSites().load().values[96 : 96 + 2751, :, ::-1], FuzzySwitching()
    scaled = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
    sites = [
        steps_of(site, 0 * site, np.zeros(len(site)), len(site)) for site in scaled.swapaxes(0, 1)
    ]
    briefly = Estimator(22, model.shrinkage, 20, 0, even_levels=True)
    print(
        "cgomfsm, first call (compiling, or reading the cache): "
        f"{timed(Estimator(2, 1, 1, 0, True).fit, *sites[0], 0)[1]:.2f} s"
    )
    for site in sites:
        estimator = Estimator(22, model.shrinkage, model.iterations, model.tolerance, True)
        (*_, history), seconds = timed(estimator.fit, *site, 0)
        print(
            f"  F = 20 on {len(site[0])} steps: converged in {len(history)} iterations, "
            f"{seconds:.2f} s"
        )
    once, tenfold = (
        timed(briefly.fit, *(np.concatenate([x] * n) for x in sites[0]), 0)[1] for n in (1, 10)
    )
    print(f"  20 iterations on ten times the steps take {tenfold / once:.1f} times as long")


def dlm() -> None:
    dataset = Interstate5(min_observed=0.5, split=Split(validation="2025-10-22", test="2025-10-27"))
    panel, periods = dataset.prepare(dataset.load(), "speed")
    series = np.ascontiguousarray(panel.readings("speed")[periods.train].T)
    restarts = np.arange(series.shape[1]) == 0
    print(f"dlm, first call: {timed(maximum_likelihood, series[0], restarts, 1)[1]:.2f} s")

    def theirs(readings):
        model = UnobservedComponents(readings[np.argmax(~np.isnan(readings)) :], "local level")
        with warnings.catch_warnings(action="ignore"):
            return model.loglike(model.fit(disp=False, return_params=True))

    fits, ours = timed(
        lambda: [maximum_likelihood(readings, restarts, 1)[0] for readings in series]
    )
    expected, other = timed(lambda: [theirs(readings) for readings in series])
    gains = (
        np.array(
            [
                log_likelihood(readings, restarts, fit)[0]
                for readings, fit in zip(series, fits, strict=True)
            ]
        )
        - expected
    )
    print(
        f"  {len(series)} sensors: {ours:.2f} s; statsmodels {other:.1f} s, {other / ours:.0f} "
        "times as long"
    )
    print(f"  our log-likelihood less theirs: {gains.min():+.4f} to {gains.max():+.4f}")


if __name__ == "__main__":
    switching()
    dlm()
