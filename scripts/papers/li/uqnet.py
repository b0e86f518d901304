"""Chapter 5: UQnet."""

from pathlib import Path

import numpy as np
import pandas as pd

from papers.declarations import Claim, Column, Scores, Study
from papers.results import Measured
from papers.wording import budget, listed

UQNET, NO_CAUSE, RIVAL = "UQnet", "UQnet without the causal term", "`vectornet`"
ENSEMBLE = "the ensemble"
UNCERTAINTIES = ("aleatoric_entropy", "epistemic_entropy")


def standard_error(cases: pd.DataFrame) -> float:
    """Of the miss rate, with each vehicle's cases as one cluster."""
    departures = cases["miss_rate"] - cases["miss_rate"].mean()
    by_vehicle = departures.groupby([cases["recording"], cases["vehicle"]]).sum()
    return np.sqrt(np.square(by_vehicle).sum()) / len(cases)


def by_group(folder: Path) -> Scores:
    cases = pd.read_parquet(folder / "forecasts.parquet")
    means = cases.groupby("group").mean(numeric_only=True)
    scores = {f"{name}_{group}": value for (group, name), value in means.stack().items()}
    scores["miss_rate"] = cases["miss_rate"].mean()
    scores["miss_rate_error"] = standard_error(cases)
    scores["miss_rate_unseen_error"] = standard_error(cases[cases["group"] == "unseen"])
    if UNCERTAINTIES[1] in cases:
        scores["log_likelihood"] = cases["log_likelihood"].mean()
        for name in UNCERTAINTIES:
            surer = cases[name] <= cases[name].median()
            scores[f"surer_by_{name}"] = cases["log_likelihood"][surer].mean()
    return scores


DATA = 'dataset=ngsim dataset.unseen_sites=[Peach] \'dataset.validation=["*Lanker-2_23_*","*US101-10_3_*"]\''
SMALL = (
    "model=uqnet_paper model.width=32 model.polyline_layers=1 model.cells=256 model.refined=96 "
    "training.learning_rate=3e-3"
)
BUDGET = budget(6, 200, 16)
TABLE = Study(
    name="li_table_5_1",
    title="Table 5.1: misses on seen and unseen sites",
    data="ngsim",
    shared=DATA,
    runs={
        UQNET: f"{SMALL} {BUDGET} model.members=1",
        NO_CAUSE: f"{SMALL} {BUDGET} model.members=1 model.lam=0",
        RIVAL: f"model=vectornet model.width=32 training.learning_rate=3e-3 {BUDGET}",
        "`kinematic`": "model=kinematic",
    },
    seeds=3,
    unseeded=["`kinematic`"],
    measure=by_group,
    note="""
INTERACTION cannot be had, so these train on 11,260 overlapping cases from two sites, and Peachtree Street is unseen. **Cut** to a width of 32
from 128, one layer of attention within a line from three, and 1,200 batches of 16, at a rate of 0.003. The loss is estimated from 256 points of the
map, and only its likeliest 96 blocks are scored finely. As in the thesis, each row is a single network; the claims on uncertainty use three, of 800 batches.
""",
    columns=[
        Column("Miss rate, seen", "miss_rate_seen", ".1%"),
        Column("Miss rate, unseen", "miss_rate_unseen", ".1%"),
        Column("Miss rate, all", "miss_rate", ".1%"),
        Column("minFDE, seen, m", "min_fde_seen"),
        Column("minFDE, unseen, m", "min_fde_unseen"),
    ],
    kept=["miss_rate_error", "miss_rate_unseen_error"],
    published={
        UQNET: {"miss_rate_seen": 0.0196, "miss_rate_unseen": 0.0686, "miss_rate": 0.0364},
        NO_CAUSE: {"miss_rate_seen": 0.0184, "miss_rate_unseen": 0.1031, "miss_rate": 0.0475},
    },
)
UNCERTAINTY = Study(
    name="li_uqnet_ensemble",
    title="Figures 5.5 and 5.9",
    data="ngsim",
    shared=DATA,
    runs={ENSEMBLE: f"{SMALL} {budget(4, 200, 16)} model.members=3"},
    measure=by_group,
    kept=[
        "log_likelihood",
        *(f"surer_by_{name}" for name in UNCERTAINTIES),
        *(f"epistemic_entropy_{group}" for group in ("seen", "unseen")),
    ],
)


def misses_less(table: Measured, rival: str, score: str) -> tuple[str, bool | str]:
    """A gap counts if it is over twice its standard error over the vehicles and the seeds."""
    ours, theirs = (pd.Series(table.by_seed(row, score)) for row in (UQNET, rival))
    of_cases = [table[row, f"{score}_error"] for row in (UQNET, rival)]
    gap = theirs.mean() - ours.mean()
    error = np.sqrt(np.nansum(np.square([*of_cases, ours.sem(), theirs.sem()])))
    text = f"{ours.mean():.1%} against {theirs.mean():.1%}"
    return text, gap > 0 if abs(gap) > 2 * error else "no clear difference"


def ranks_errors(ensemble: Measured) -> tuple[str, bool]:
    halves = [ensemble[ENSEMBLE, f"surer_by_{name}"] for name in UNCERTAINTIES]
    overall = ensemble[ENSEMBLE, "log_likelihood"]
    return f"log-likelihood {listed(halves)} on the surer half, {overall:.2f} on all", min(
        halves
    ) > overall


def unseen_is_rarer(ensemble: Measured) -> tuple[str, bool]:
    seen, unseen = (
        ensemble[ENSEMBLE, f"epistemic_entropy_{group}"] for group in ("seen", "unseen")
    )
    return f"{unseen:.3f} against {seen:.3f} nats", unseen > seen


CONFIG = "uqnet_paper"
STUDIES = [TABLE, UNCERTAINTY]
CLAIMS = [
    Claim(
        "UQnet's causal term lowers misses on unseen sites",
        "6.9% against 10.3%",
        CONFIG,
        [TABLE],
        lambda table: misses_less(table, NO_CAUSE, "miss_rate_unseen"),
    ),
    Claim(
        "It misses less often than other learned models",
        "3.6% against 4.9% or more",
        CONFIG,
        [TABLE],
        lambda table: misses_less(table, RIVAL, "miss_rate"),
    ),
    Claim(
        "Its aleatoric and epistemic uncertainty both rank the errors",
        "figure 5.5",
        CONFIG,
        [UNCERTAINTY],
        ranks_errors,
    ),
    Claim(
        "The epistemic one is higher on unseen sites",
        "figure 5.9",
        CONFIG,
        [UNCERTAINTY],
        unseen_is_rarer,
    ),
]
