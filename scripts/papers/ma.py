"""Ma and Pigné (2019): the adaptive dynamic linear model."""

from pathlib import Path

import pandas as pd

from papers.declarations import Claim, Column, Paper, Scores, Study
from papers.results import Measured

ADAPTIVE, FIRST = "adaptive DLM", "first-order DLM"
HIGHER = ("cubic spline DLM", "second-order DLM")
RIVALS = ("AR(2)", "Holt-Winters", "last value")
SECTIONS = {"accident": "sections 3-5", "others": "others"}
COLUMNS = [
    Column("RMSE, 3–5", "rmse_accident", ".3f"),
    Column("RMSE, others", "rmse_others", ".3f"),
    Column("MAE, 3–5", "mae_accident", ".3f"),
    Column("MAE, others", "mae_others", ".3f"),
]
PUBLISHED = {
    FIRST: (4.901, 1.948, 3.398, 1.511),
    "cubic spline DLM": (5.450, 2.155, 4.029, 1.655),
    "second-order DLM": (5.537, 2.530, 4.071, 1.913),
    "AR(2)": (4.653, 2.587, 2.63, 1.446),
    "Holt-Winters": (4.612, 2.596, 2.666, 1.469),
    "last value": (4.830, 2.336, 2.814, 1.741),
    ADAPTIVE: (4.480, 2.020, 2.595, 1.500),
}


def by_sections(folder: Path) -> dict[str, Scores]:
    """Each section's own score, averaged, and the p-value of the RMSE against the adaptive DLM."""
    slices = pd.read_csv(folder / "slices.csv").set_index(["model", "slice"])
    rows = {
        model: {
            f"{score}_{name}": slices.loc[(model, part), f"{score}_by_sensor"]
            for score in ("rmse", "mae")
            for name, part in SECTIONS.items()
        }
        for model in slices.index.unique("model")
    }
    for test in pd.read_csv(folder / "tests.csv").query("score == 'rmse'").itertuples():
        if ADAPTIVE in (test.model, test.other):
            rows[test.other if test.model == ADAPTIVE else test.model]["p_value"] = test.p_value
    return rows


TABLE = Study(
    name="ma_table",
    title="Table 1: through an accident",
    data="luxembourg",
    command="compare",
    shared="",
    runs={"all models": "experiment=ma_pigne"},
    measure=by_sections,
    columns=COLUMNS,
    kept=["p_value"],
    unseeded=PUBLISHED,
    published={
        row: {column.score: figure for column, figure in zip(COLUMNS, figures, strict=True)}
        for row, figures in PUBLISHED.items()
    },
    note="""
Errors are in m/s, averaged over sections. The paper does not say how it fits AR(2) and Holt-Winters, and at the accident that decides their
scores. The normal morning is nearly white noise, so forms that start from its mean stay near it during the jam. We took the AR(2) without
a constant because it comes closest to the paper at the accident; that is an inference, and the other sections do not match. No form of
Holt-Winters reaches the paper's figure when it is fitted to the normal morning alone.
""",
)

ON_ROADS = [
    Study(
        name=f"ma_{data}",
        title=f"On {data}",
        data=data,
        shared=f"dataset={data} task.horizon=1",
        runs={FIRST: "model=dlm", ADAPTIVE: "model=adaptive_dlm_paper"},
        kept=["rmse"],
        unseeded=[FIRST, ADAPTIVE],
    )
    for data in ("amsterdam_corridor", "m6")
]


def gain(table: Measured, rival: str) -> float:
    return 1 - table[ADAPTIVE, "rmse_accident"] / table[rival, "rmse_accident"]


def adapting_helps(table: Measured) -> tuple[str, bool]:
    return f"RMSE {gain(table, FIRST):.0%} lower", gain(table, FIRST) > 0


def beats_rivals(table: Measured) -> tuple[str, bool | str]:
    gains = [gain(table, rival) for rival in RIVALS]
    least_p = min(table[rival, "p_value"] for rival in RIVALS)
    ours = f"by {', '.join(f'{x:.0%}' for x in gains)}; over all sections, p ≥ {least_p:.2f}"
    significant = all(table[rival, "p_value"] < 0.05 for rival in RIVALS)
    return ours, min(gains) > 0 and (significant or "yes, but not all significantly")


def level_elsewhere(table: Measured) -> tuple[str, bool]:
    best = min(table[row, "rmse_others"] for row in (FIRST, *HIGHER, *RIVALS))
    ours = table[ADAPTIVE, "rmse_others"]
    return f"{ours:.2f} against {best:.2f}", ours <= 1.05 * best


def first_order_is_best(table: Measured) -> tuple[str, bool]:
    first, *higher = (table[row, "rmse_accident"] for row in (FIRST, *HIGHER))
    return f"{first:.2f} against {higher[0]:.2f} and {higher[1]:.2f}", first < min(higher)


def carries_over(*roads: Measured) -> tuple[str, bool]:
    pairs = [(road[ADAPTIVE, "rmse"], road[FIRST, "rmse"]) for road in roads]
    ours = "RMSE " + ", and ".join(f"{ours:.2f} against {plain:.2f}" for ours, plain in pairs)
    return ours, all(ours < plain for ours, plain in pairs)


CONFIG = "adaptive_dlm_paper"
PAPER = Paper(
    name="ma",
    title="Ma and Pigné: the adaptive DLM",
    introduction="""
This is the one paper whose own data can be had. It is **simulated**: the [models](models/dlm.md) are fitted to a normal morning, and scored
on one with an accident in sections 3–5, which gives only 23 forecasts for each section. `dlm` adds nothing to the paper's three plain models.
""",
    studies=[TABLE, *ON_ROADS],
    claims=[
        Claim(
            "Adapting lowers the first-order model's error at the accident",
            "RMSE 9% lower",
            CONFIG,
            [TABLE],
            adapting_helps,
        ),
        Claim(
            "It beats AR(2), Holt-Winters and the last value there",
            "by 4%, 3%, 7%",
            CONFIG,
            [TABLE],
            beats_rivals,
        ),
        Claim(
            "Elsewhere its RMSE is near the best (we ask for 5%)",
            "2.02 against 1.95",
            CONFIG,
            [TABLE],
            level_elsewhere,
        ),
        Claim(
            "The first order, on which it builds, beats the higher ones at the accident",
            "4.90 against 5.45 and 5.54",
            CONFIG,
            [TABLE],
            first_order_is_best,
        ),
        Claim("The gain carries over to real roads", "left open", CONFIG, ON_ROADS, carries_over),
    ],
)
