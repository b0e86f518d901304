"""Pictures of the transition and the gain of a learned filter, by regime."""

from collections.abc import Callable, Mapping

import numpy as np

from trafficcli.arrays import Array, observed_mean
from trafficcli.data.panel import Panel
from trafficcli.data.task import Task
from trafficcli.exhibits import Exhibit, Heatmaps

SENSORS_SHOWN, ORIGINS_SHOWN = 30, 20
# The caption, and the labels of the rows and the columns.
WORDS = {
    "transition": (
        "How much of each state now (column) passes to each state one step later (row).",
        "next step",
        "now",
    ),
    "gain": (
        "How much of the surprise in each reading (column) corrects each state (row).",
        "state",
        "reading",
    ),
}


def matrix_plots(
    panel: Panel,
    task: Task,
    origins: Array,
    support: Array,
    matrices_at: Callable[[Array], Mapping[str, Array]],
) -> list[Exhibit]:
    """Means over the most and the least congested origins.

    matrices_at: the local matrices [origin, sensor, k] at some origins, by name.
    """
    readings = task.last_values(panel, origins)
    load = observed_mean(readings, axis=1) * (-1 if task.variable.high_is_good else 1)
    ranked = origins[np.argsort(load)][: np.sum(~np.isnan(load))]
    if not len(ranked):
        return []
    regimes = {
        "Congested": matrices_at(np.sort(ranked[-ORIGINS_SHOWN:])),
        "Free flow": matrices_at(np.sort(ranked[:ORIGINS_SHOWN])),
    }
    shown = _around_most_variable(readings)
    note = " Shown are the sensors around the most variable." * (len(shown) < len(support))
    names = [panel.sensors[index] for index in shown]

    def dense(local: Array) -> Array:
        return np.einsum("ik,ikj->ij", local.mean(axis=0)[shown], support[shown, :, None] == shown)

    plots: list[Exhibit] = []
    for name, (caption, row_label, column_label) in WORDS.items():
        title = f"{name.capitalize()} matrix"
        matrices = {regime: dense(found[name]) for regime, found in regimes.items()}
        axes = names, names, row_label, column_label, "weight (no unit)"
        plots.append(Heatmaps(name, title, caption + note, matrices, *axes, "signed"))
    return plots


def _around_most_variable(readings: Array) -> Array:
    variance = observed_mean((readings - observed_mean(readings, axis=0)) ** 2, axis=0, empty=0.0)
    count = min(SENSORS_SHOWN, len(variance))
    first = np.clip(variance.argmax() - count // 2, 0, len(variance) - count)
    return np.arange(first, first + count)
