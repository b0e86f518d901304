"""Where a dynamic graph convolution looks, by speed (Li, section 2.4.2)."""

import numpy as np

from trafficcli.arrays import Array, ratio
from trafficcli.data.layout import Layout
from trafficcli.data.network.neighbourhoods import Neighbourhoods
from trafficcli.exhibits import Axes, Chart, Exhibit, Heatmaps, Series, with_unit

BINS, LEAST_CASES = 20, 20


def attention_exhibits(
    fields: Neighbourhoods, reach: int, kernels: Array, speeds: Array, layout: Layout
) -> list[Exhibit]:
    """kernels: [case, edge]. speeds: [case, sensor], as forecast one step ahead."""
    if not fields.hops.any():
        return []
    edges = np.linspace(speeds.min(), speeds.max() + 1e-3, BINS + 1)
    band, offsets = np.digitize(speeds, edges[1:-1]), np.arange(-reach, reach + 1)
    cases = np.bincount(band.ravel(), minlength=BINS)
    cell = (fields.hops + reach) * BINS + band[:, fields.centre]
    totals = np.bincount(cell.ravel(), kernels.ravel(), len(offsets) * BINS).reshape(-1, BINS)
    # Eq. 2.14, averaged within each band of speed; then eq. 2.15.
    weights = ratio(totals, cases * (cases >= min(LEAST_CASES, cases.max())))
    coefficient = offsets @ weights / reach

    centres = (edges[1:] + edges[:-1]) / 2
    label = with_unit(f"forecast {layout.task.target}", layout.unit)
    slow, fast = (
        offsets @ ratio(totals[:, part].sum(axis=1), cases[part].sum()) / reach
        for part in (slice(BINS // 2), slice(BINS // 2, None))
    )
    verdict = "moves downstream" if slow > fast else "does not move downstream"
    caption = (
        f"Above zero, downstream links weigh more. Attention {verdict} as the value falls: the "
        f"mean is {slow:+.2f} in the lower half of the range, and {fast:+.2f} in the upper."
    )
    series = [
        Series("mean attention", centres, coefficient, "marked"),
        Series("no side", centres, 0 * centres, "reference"),
    ]
    axes = Axes(label, "attention coefficient (no unit)", series)
    return [
        Chart("attention", "Attention against speed", caption, [axes]),
        Heatmaps(
            "attention_by_distance",
            "Attention by distance",
            "The mean weight of the links so many hops away. Grey: too few cases.",
            {"": weights[::-1]},
            [f"{offset:+d}" if offset else "itself" for offset in offsets[::-1]],
            [f"{centre:.0f}" for centre in centres],
            "hops (+ is downstream)",
            label,
            "weight (no unit)",
        ),
    ]
