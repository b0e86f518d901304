"""Scores of trajectory forecasts, as in the INTERACTION challenge (Li, section 5.5)."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from trafficcli.arrays import Array
from trafficcli.data.trajectories.cases import Cases
from trafficcli.data.trajectories.hits import hits
from trafficcli.distributions.heat_maps import HeatMaps, error_bounds
from trafficcli.evaluation import significance

REGION = 0.9
PATH_SCORES = ("miss_rate", "min_fde", "min_ade", "miss_rate_1", "min_fde_1", "min_ade_1")
_UNCERTAINTIES = ("aleatoric_entropy", "epistemic_entropy", "rmse_bound", "fde_bound")
MAP_SCORES = ("log_likelihood", "region_coverage", *_UNCERTAINTIES)


def path_scores(cases: Cases, paths: Array) -> dict[str, Array]:
    """Each [case], from paths [case, k, step, 2]; names that end in `_1` are of the first alone."""
    distance = np.linalg.norm(paths - cases.future[:, None], axis=3)
    missed = 1.0 - hits(cases, paths[:, :, -1])
    each = {"miss_rate": missed, "min_fde": distance[..., -1], "min_ade": distance.mean(axis=2)}
    best = {name: values.min(axis=1) for name, values in each.items()}
    return best | {f"{name}_1": values[:, 0] for name, values in each.items()}


def uncertainties(maps: HeatMaps) -> dict[str, Array]:
    aleatoric, epistemic = maps.entropies()
    rmse, fde = error_bounds(aleatoric)
    columns = {"aleatoric_entropy": aleatoric, "rmse_bound": rmse, "fde_bound": fde}
    return columns | ({"epistemic_entropy": epistemic} if len(maps.masses) > 1 else {})


def map_scores(cases: Cases, maps: HeatMaps) -> dict[str, Array]:
    truth = cases.future[:, -1]
    return {
        "log_likelihood": maps.log_density(truth),
        "region_coverage": (maps.mass_above(truth) < REGION).astype(float),
        **uncertainties(maps),
    }


def summarise(table: pd.DataFrame) -> dict[str, Any]:
    """Means over all cases, over seen and unseen sites, and over each site."""

    def means(rows: pd.DataFrame) -> dict[str, Any]:
        names = [name for name in (*PATH_SCORES, *MAP_SCORES) if name in rows]
        return {**{name: float(rows[name].mean()) for name in names}, "cases": len(rows)}

    return {
        **means(table),
        "per_group": {group: means(rows) for group, rows in table.groupby("group")},
        "per_site": {site: means(rows) for site, rows in table.groupby("site")},
    }


def rank(
    contenders: Mapping[str, Sequence[pd.DataFrame]], one_seed: Collection[str] = ()
) -> pd.DataFrame:
    """A row for each group of sites and model, from the table of cases of each seed.

    Cases are in the order of recording and vehicle, so methods for time series allow for the
    likeness of one vehicle's cases. one_seed: the models that vary with their seed, but have only
    one here.
    """
    rows = []
    for group in sorted(set(next(iter(contenders.values()))[0]["group"])):
        tables = {k: [t[t["group"] == group] for t in seeds] for k, seeds in contenders.items()}
        misses = {k: np.array([t["miss_rate"] for t in seeds]) for k, seeds in tables.items()}
        order = sorted(misses, key=lambda name: misses[name].mean())
        best = order[0]
        for name in order:
            by_case, by_seed = misses[name].mean(axis=0), misses[name].mean(axis=1)
            weights = significance.bootstrap_weights(by_case, 500, np.random.default_rng(0))
            low, high = significance.confidence_interval(by_seed, weights @ by_case / len(by_case))
            lead, seeds = by_case - misses[best].mean(axis=0), (by_seed, misses[best].mean(axis=1))
            _, p_value = significance.diebold_mariano(lead, seeds)
            rows.append(
                {
                    "group": group,
                    "model": name,
                    **pd.concat(tables[name]).filter([*PATH_SCORES, *MAP_SCORES]).mean().to_dict(),
                    "miss_rate_std": pd.Series(by_seed).std(),
                    "miss_rate_low": max(low, 0),
                    "miss_rate_high": min(high, 1),
                    "miss_rate_p_value": np.nan if name == best else p_value,
                    "miss_rate_p_one_seed": name != best and (name in one_seed or best in one_seed),
                    "cases": len(by_case),
                    "seeds": len(by_seed),
                    "one_seed": name in one_seed,
                }
            )
    return pd.DataFrame(rows)
