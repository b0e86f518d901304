"""Chapter 4: the ensemble of Beta networks."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import logsumexp

import trafficcli
from papers.declarations import Claim, Column, Scores, Study
from papers.results import Measured
from papers.wording import budget, listed
from trafficcli.arrays import Array
from trafficcli.data.regimes import JAM_REACH
from trafficcli.distributions.forecast import ALEATORIC, EPISTEMIC, EPISTEMIC_ENTROPY
from trafficcli.runs.detector_run import DetectorRun
from trafficcli.runs.spec import Spec

JAM = 40
SIZES = (1, 3, 5, 10, 15)
ONE, ALL, PLAIN = "K = 1", "K = 15", "ASTGCN"
LEVELS = np.arange(1, 20) / 20
PUBLISHED = {
    "K = 1": (5.95, 15.96, 11.77, -2.45),
    "K = 3": (5.89, 16.15, 11.57, -2.46),
    "K = 5": (5.83, 16.27, 11.55, -2.48),
    "K = 10": (5.77, 16.17, 11.46, -2.49),
    "K = 15": (5.76, 16.12, 11.46, -2.49),
    PLAIN: (5.89, 16.25, 11.31),
}
# In the weekly medians of m6, this link drops from 105 to 85 km/h for these weeks.
WORKS_LINK, WORKS = "LM952", ("2014-11-10", "2014-12-20")


def accuracy(mean: Array, truth: Array) -> Scores:
    """Eqs. 4.16 to 4.18, which judge the mean."""
    errors = np.abs(mean - truth)
    mape = 100 * np.mean(errors / truth)
    return {"mae": errors.mean(), "mape": mape, "rmse": np.sqrt(np.mean(errors**2))}


def table_rows(folder: Path) -> dict[str, Scores]:
    """On the congested test windows. A smaller ensemble is averaged over 15 choices of members."""
    run = trafficcli.RunResult(folder)
    job, model = DetectorRun.load(Spec.of(run.config)), run.model.predictor.model
    panel, task = job.panel, job.spec.task
    origins, reach = task.origins(panel, job.periods.test), int(JAM_REACH / panel.interval)
    around = panel.window(panel.readings("speed"), origins, np.arange(-reach, reach + 1))
    origins = origins[(around < JAM).any(axis=(1, 2))]
    outcomes = task.outcomes(panel, origins, job.periods.test)
    point = np.nonzero(outcomes > 0)
    truth = outcomes[point]
    if run.config["model"]["members"] == 1:
        last = task.last_values(panel, origins)[point[0], point[2]]
        mean = model.predict(panel, origins).mean[point]
        return {PLAIN: accuracy(mean, truth), "last value": accuracy(last, truth)}

    betas = [member.predict(panel, origins).distribution[point] for member in model.models]
    means, variances = np.swapaxes([beta.moments() for beta in betas], 0, 1)
    # The thesis's NLL is of speeds as shares of their range.
    logs = np.array([beta.log_density(truth) + np.log(beta.limit) for beta in betas])
    ranks = np.array([beta.cdf(truth) for beta in betas])

    def of(members: Array) -> Scores:
        rank = ranks[members].mean(axis=0)
        below = np.searchsorted(np.sort(rank), LEVELS) / len(rank)
        return accuracy(means[members].mean(axis=0), truth) | {
            "nll": np.log(len(members)) - logsumexp(logs[members], axis=0).mean(),
            "picp": np.mean(np.abs(rank - 0.5) <= 0.475),
            "ece": np.abs(below - LEVELS).mean(),
        }

    count, rows = len(betas), {}
    for size in SIZES:
        choices = [(first + np.arange(size)) % count for first in range(count)]
        rows[f"K = {size}"] = pd.DataFrame(map(of, choices)).mean().to_dict()
    for name, variance in (("aleatoric", variances.mean(axis=0)), ("epistemic", means.var(axis=0))):
        certain = variance <= np.median(variance)
        rows[ALL][name] = np.sqrt(variance.mean())
        rows[ALL][f"rmse_{name}"] = accuracy(means.mean(axis=0)[certain], truth[certain])["rmse"]
    return rows


def through_roadworks(folder: Path) -> dict[str, Scores]:
    """Medians, since the thesis compares the peaks of these distributions."""
    run = trafficcli.RunResult(folder)
    job, model = DetectorRun.load(Spec.of(run.config)), run.model.predictor.model
    panel, task = job.panel, job.spec.task
    during = range(*panel.times.searchsorted(pd.to_datetime(WORKS)))
    at_works = np.array(panel.sensors) == WORKS_LINK
    rows = {}
    week_before = range(job.periods.test.start, during.start)
    periods = {
        "validation": job.periods.validation,
        "week before": week_before,
        "roadworks": during,
    }
    for when, period in periods.items():
        columns = model.predict(panel, task.origins(panel, period)).columns
        for where, sensors in ((WORKS_LINK, at_works), ("other links", ~at_works)):
            medians = {name: np.median(column[..., sensors]) for name, column in columns.items()}
            rows[f"{where}, {when}"] = {
                "entropy": medians[EPISTEMIC_ENTROPY],
                "epistemic": np.sqrt(medians[EPISTEMIC]),
                "aleatoric": np.sqrt(medians[ALEATORIC]),
            }
    return rows


SMALL = (
    "model=astgcn_ensemble_paper model.blocks=2 model.hidden=16 calibration.enabled=false "
    "training.learning_rate=1e-2 training.halve_rate_after=1"
)
TABLE = Study(
    name="li_table_4_2",
    title="Table 4.2: ensembles by their size",
    data="amsterdam",
    shared=f"dataset=amsterdam dataset.sensors=[{','.join(map(str, range(38, 59)))}] "
    f"{SMALL} model.congested_below={JAM} {budget(7, 100, 16)}",
    runs={"the ensembles": "", PLAIN: "model.members=1 model.head=point"},
    measure=table_rows,
    note="""
**Cut** to links 38–58, and to 2 blocks of 16 channels from 10 of 64. Each member trains for 700 batches, at a rate of 0.01. As in the thesis,
only windows near a speed under 40 km/h are trained on and scored, errors are those of the mean in km/h, and the NLL is of speeds as shares of
their range. Nothing is calibrated. A row for K under 15 is the mean over 15 choices of the members. These links jam far more than the
whole network, so the errors are larger than the thesis's.
""",
    columns=[
        Column("MAE", "mae"),
        Column("MAPE, %", "mape"),
        Column("RMSE", "rmse"),
        Column("NLL", "nll"),
        Column("Raw coverage of 95%", "picp", ".1%"),
        Column("Raw ECE", "ece", ".3f"),
    ],
    kept=["aleatoric", "epistemic", "rmse_aleatoric", "rmse_epistemic"],
    published={
        row: dict(zip(("mae", "mape", "rmse", "nll"), figures, strict=False))
        for row, figures in PUBLISHED.items()
    },
)
SHIFT = Study(
    name="li_shift",
    title="Figure 4.7: uncertainty under a shift",
    data="m6",
    shared=f"dataset=m6 {SMALL} model.members=5 {budget(8, 100, 32)}",
    runs={"the ensemble": ""},
    measure=through_roadworks,
    note=f"""
The thesis's data of 2022 cannot be had. From {WORKS[0]}, roadworks lower the usual speed at {WORKS_LINK} by about 20 km/h for six weeks.
The figures are medians, from five members of the size above. Every link's receptive field holds {WORKS_LINK}.
""",
    columns=[
        Column("Epistemic entropy, nats", "entropy", ".3f"),
        Column("Epistemic σ, km/h", "epistemic"),
        Column("Aleatoric σ, km/h", "aleatoric"),
    ],
)


def about_as_accurate(table: Measured) -> tuple[str, bool]:
    pairs = {
        name: (table[ALL, name.lower()], table[PLAIN, name.lower()]) for name in ("MAE", "RMSE")
    }
    ours = "; ".join(
        f"{name} {beta:.2f} against {plain:.2f}" for name, (beta, plain) in pairs.items()
    )
    return ours, all(beta <= 1.03 * plain for beta, plain in pairs.values())


def gains_stop_at_ten(table: Measured) -> tuple[str, bool]:
    one, ten, fifteen = (table[row, "mae"] for row in (ONE, "K = 10", ALL))
    return f"MAE {listed([one, ten, fifteen])}", ten < one and ten - fifteen < 0.1 * (one - ten)


def is_calibrated(table: Measured) -> tuple[str, bool]:
    ece, coverage = table[ALL, "ece"], table[ALL, "picp"]
    return f"ECE {ece:.3f}; {coverage:.1%} in the 95% interval", ece < 0.05 and abs(
        coverage - 0.95
    ) < 0.03


def ranks_errors(table: Measured) -> tuple[str, bool]:
    halves = [table[ALL, f"rmse_{name}"] for name in ("aleatoric", "epistemic")]
    overall = table[ALL, "rmse"]
    return f"RMSE {listed(halves)} on the surer half, {overall:.2f} on all", max(halves) < overall


def mostly_aleatoric(table: Measured) -> tuple[str, bool]:
    aleatoric, epistemic = table[ALL, "aleatoric"], table[ALL, "epistemic"]
    return f"σ {aleatoric:.1f} against {epistemic:.1f} km/h", aleatoric > 2 * epistemic


def entropy_shows_a_shift(shift: Measured) -> tuple[str, bool]:
    def rise(where: str) -> float:
        before = max(shift[f"{where}, {when}", "entropy"] for when in ("validation", "week before"))
        return shift[f"{where}, roadworks", "entropy"] / before

    works, others = rise(WORKS_LINK), rise("other links")
    return f"× {works:.1f} at the roadworks, and × {others:.1f} at the other links", works > 1


CONFIG = "astgcn_ensemble_paper"
STUDIES = [TABLE, SHIFT]
CLAIMS = [
    Claim(
        "The Beta ensemble is about as accurate as a network trained on squared error (we ask for 3%)",
        "MAE 5.76 against 5.89; RMSE 11.46 against 11.31",
        CONFIG,
        [TABLE],
        about_as_accurate,
    ),
    Claim(
        "More members help, up to about ten",
        "MAE 5.95, 5.77 and 5.76 for 1, 10 and 15",
        CONFIG,
        [TABLE],
        gains_stop_at_ten,
    ),
    Claim(
        "Its own distributions are near calibrated (we ask for an ECE under 0.05, and 92–98%)",
        "figure 4.5b",
        CONFIG,
        [TABLE],
        is_calibrated,
    ),
    Claim(
        "Aleatoric and epistemic uncertainty both rank the errors",
        "figure 4.5a",
        CONFIG,
        [TABLE],
        ranks_errors,
    ),
    Claim("The aleatoric part is much the larger", "figure 4.6", CONFIG, [TABLE], mostly_aleatoric),
    Claim(
        "Epistemic entropy rises when the data shifts",
        "from 2019 to 2022; figure 4.7",
        CONFIG,
        [SHIFT],
        entropy_shows_a_shift,
    ),
]
