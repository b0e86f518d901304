"""Exhibits as plain data, from which `web/exhibits.js` draws charts that answer to the pointer."""

from typing import Any

import numpy as np

from trafficcli.arrays import Array
from trafficcli.exhibits import Axes, Chart, Exhibit, Heatmaps, Series
from trafficcli.reporting.plots.drawing import colour_range, is_wide

# An exhibit with more numbers than this stays a picture, which is then much the smaller.
MOST_NUMBERS = 20_000


def chart_data(exhibit: Exhibit) -> dict[str, Any] | None:
    """None for an exhibit that the page shows only as a picture."""
    if isinstance(exhibit, Chart):
        if sum(len(series.x) for axes in exhibit.axes for series in axes.series) <= MOST_NUMBERS:
            return {"stacked": exhibit.stacked, "axes": list(map(_axes, exhibit.axes))}
    elif isinstance(exhibit, Heatmaps):
        # A chart would lay rows of one name over each other.
        distinct = all(len(set(names)) == len(names) for names in (exhibit.rows, exhibit.columns))
        if distinct and sum(matrix.size for matrix in exhibit.matrices.values()) <= MOST_NUMBERS:
            return _heatmaps(exhibit)
    return None


def _axes(axes: Axes) -> dict[str, Any]:
    kind = axes.series[0].x.dtype.kind
    scale = "date" if kind == "M" else "linear" if kind in "iuf" else "category"
    return {
        "title": axes.title,
        "xLabel": axes.x_label,
        "yLabel": axes.y_label,
        "scale": "log" if axes.log_x else scale,
        "whole": kind in "iu",
        "series": list(map(_series, axes.series)),
    }


def _series(series: Series) -> dict[str, Any]:
    arrays = {"x": series.x, "y": series.y, "upper": series.upper, "shade": series.shade}
    listed = {name: _listed(values) for name, values in arrays.items() if values is not None}
    return {"label": series.label, "style": series.style, **listed}


def _heatmaps(maps: Heatmaps) -> dict[str, Any]:
    matrices = [{"title": title, "z": list(map(_listed, z))} for title, z in maps.matrices.items()]
    return {
        "stacked": is_wide(maps),
        "matrices": matrices,
        "rows": list(maps.rows),
        "columns": list(maps.columns),
        "xLabel": maps.column_label,
        "yLabel": maps.row_label,
        "zLabel": maps.value_label,
        "colours": maps.colours,
        "range": _listed(np.array(colour_range(maps))),
    }


def _listed(values: Array) -> list[Any]:
    values = np.asarray(values)
    if values.dtype.kind == "M":
        return np.datetime_as_string(values, "s").tolist()
    if values.dtype.kind in "iuf":
        return [float(f"{x:.6g}") if np.isfinite(x) else None for x in values.tolist()]
    return [None if x is None else str(x) for x in values.tolist()]
