"""Scores as tables of text."""

from collections.abc import Mapping, Sequence

from trafficcli.evaluation.tally import Scores
from trafficcli.exhibits import Table, with_unit

LABELS = {
    "mae": "MAE",
    "rmse": "RMSE",
    "mape": "MAPE %",
    "r2": "R²",
    "picp": "Coverage",
    "mpiw": "Width",
    "mpiw_captured": "Width (captured)",
    "interval_score": "Interval score",
    "crps": "CRPS",
    "nll": "NLL",
    "ece": "ECE",
    "rmse_by_sensor": "RMSE by sensor",
    "points": "Points",
}
DETECTOR_SCORES = tuple(LABELS)[:-1]
LABELS |= {
    "jam_coverage": "In jams",
    "ece_squared": "ECE (squared)",
    "miss_rate": "Miss rate",
    "min_fde": "minFDE",
    "min_ade": "minADE",
    "miss_rate_1": "Miss rate, k=1",
    "min_fde_1": "FDE, k=1",
    "min_ade_1": "ADE, k=1",
    "log_likelihood": "Log-likelihood",
    "region_coverage": "In 90% region",
    "aleatoric_entropy": "Aleatoric (nats)",
    "epistemic_entropy": "Epistemic (nats)",
    "rmse_bound": "Least RMSE",
    "fde_bound": "Least FDE",
    "cases": "Cases",
}
IN_UNITS = ("mae", "rmse", "mpiw", "mpiw_captured", "interval_score", "crps", "min_fde", "min_ade")
CITED_STEPS = ("3", "6", "12")
BRIEF = ("mae", "rmse", "picp", "mpiw", "interval_score")


def score_label(name: str, unit: str = "") -> str:
    plain = name.removeprefix("raw_")
    label = f"Raw {LABELS[plain].replace('Cov', 'cov')}" if plain != name else LABELS[plain]
    return with_unit(label, unit if plain in IN_UNITS else "")


def format_score(name: str, value: float | None) -> str:
    if value is None or value != value:
        return "-"
    if name.endswith(("picp", "coverage")) or name.startswith("miss_rate"):
        return f"{value:.1%}"
    if name in ("points", "cases") or abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value:.3f}" if abs(value) < 1 else f"{value:.2f}"


def score_table(
    name: str, title: str, caption: str, rows: Mapping[str, Scores], scores: Sequence[str]
) -> Table:
    shown = [score for score in scores if any(score in row for row in rows.values())]
    cells = [
        [label, *(format_score(score, row.get(score)) for score in shown)]
        for label, row in rows.items()
    ]
    return Table(name, title, caption, ["", *(LABELS[score] for score in shown)], cells)


def stronger_baseline(scores: Scores, step: str | None = None) -> tuple[str, Scores]:
    """The name and the scores of the simple rule with the lower MAE, at a step or over all."""
    rules = {
        name.replace("_", " "): scores[name]["per_step"][step] if step else scores[name]
        for name in ("last_value", "seasonal_naive")
        if name in scores
    }
    return min(rules.items(), key=lambda rule: rule[1]["mae"] or 0)


def headline(model: str, scores: Scores, unit: str, level: float) -> Table:
    """The model beside the stronger simple rule: at the first step, the last, and over all."""
    steps, jams = list(scores["per_step"]), scores["per_regime"].get("congested")

    def with_jams(overall: Scores, in_jams: Scores | None) -> Scores:
        return {**overall, "jam_coverage": in_jams["picp"]} if in_jams else overall

    rows = {}
    for step in dict.fromkeys([steps[0], steps[-1]]):
        in_jams = jams and jams["per_step"][step]
        rows[f"step {step}: {model}"] = with_jams(scores["per_step"][step], in_jams)
        rule, its_scores = stronger_baseline(scores, step)
        rows[f"step {step}: {rule}"] = its_scores
    if len(steps) > 1:
        rows[f"all steps: {model}"] = with_jams(scores, jams)
        rule, its_scores = stronger_baseline(scores)
        rows[f"all steps: {rule}"] = its_scores
    caption = f"In {unit or 'the units of the data'}; coverage should be near {100 * level:g}%."
    shown = ("mae", "rmse", "picp", "jam_coverage", "mpiw", "interval_score")
    if masked := scores.get("masked"):
        cited = {f"masked, step {k}": masked["per_step"][k] for k in CITED_STEPS if k in steps}
        rows |= {**cited, "masked, all steps": masked}
        caption += " The masked scores are those that papers cite."
        return score_table("headline", "Test scores", caption, rows, (*shown, "mape"))
    return score_table("headline", "Test scores", caption, rows, shown)


def trajectory_headline(model: str, scores: Scores) -> Table:
    """The model beside constant velocity, on seen and unseen sites."""
    rows = {}
    for group, within in scores["per_group"].items():
        rows[f"{group}: {model}"] = within
        rows[f"{group}: constant velocity"] = scores["constant_velocity"]["per_group"][group]
    caption = (
        "After 3 s, in metres; of the best of six guesses unless k=1. Seen sites were trained on."
    )
    shown = ("miss_rate", "min_fde", "min_ade", "min_fde_1", "region_coverage", "cases")
    return score_table("headline", "Test scores", caption, rows, shown)


def details(scores: Scores) -> list[Table]:
    """Every score, then the main ones by regime, period and step."""
    overall = {"calibrated": scores, "raw": scores["raw"], "last value": scores["last_value"]}
    if "seasonal_naive" in scores:
        overall["seasonal naive"] = scores["seasonal_naive"]
    regimes = {}
    for regime, within in scores["per_regime"].items():
        regimes[regime] = within
        regimes[f"{regime}, raw"] = scores["raw"]["per_regime"][regime]
        regimes[f"{regime}, last value"] = scores["last_value"]["per_regime"][regime]
    steps = {f"step {step}": within for step, within in scores["per_step"].items()}
    periods = {name.replace("_", " "): within for name, within in scores["per_period"].items()}
    peaks = "The peaks are 07:00-10:00 and 16:00-19:00 on working days."
    main = (*BRIEF, "crps", "points")
    congested = (
        "By the last speed: congested is under 60% of free flow, and transitional under 85%. "
        "Without a speed, the regime is unknown."
    )
    meanings = (
        "Means over steps. MAE judges the median, and RMSE the mean. The interval score is the "
        "width plus a penalty for each miss. CRPS and NLL judge the whole distribution, and ECE "
        "how far its quantiles are from holding. Width (captured) counts a miss as zero."
    )
    return [
        score_table("scores", "All scores", meanings, overall, DETECTOR_SCORES),
        score_table("regimes", "By regime", congested, regimes, main),
        score_table("periods", "By period", peaks, periods, main),
        score_table("steps", "By step", "After calibration.", steps, main),
    ]
