"""Reference values, such as a survey's, as the truth beside a detector's imperfect readings."""

from dataclasses import replace

import numpy as np
import pandas as pd

from trafficcli.arrays import observed_mean, ratio
from trafficcli.data.cleaning.joining import joined
from trafficcli.data.ids import find_ids
from trafficcli.data.panel import UNNAMED, Panel
from trafficcli.data.resampling import in_zone
from trafficcli.data.units import conversion, duration
from trafficcli.errors import UserError, abridge
from trafficcli.notices import notify

# Of a sensor's mean truth to its mean reading; a mile is 1.6 km.
_PLAUSIBLE = (0.7, 1.4)


def with_reference(panel: Panel, reference: Panel, source: str) -> Panel:
    """The panel whose truth is the reference, in its own sensors, times and units.

    Where the reference has no value the truth is missing: a reading never stands in for it.
    """
    reference = _on_grid(panel, reference, source)
    rows = pd.Index(reference.instants).get_indexer(panel.instants)
    if (rows < 0).all():
        raise UserError(
            f"dataset.truth={source} has none of the data's times: it runs from "
            f"{reference.times[0]} to {reference.times[-1]}, and the data from {panel.times[0]} to "
            f"{panel.times[-1]}. Give reference values for the same intervals."
        )
    columns, truth = _columns(panel, reference, source), np.full_like(panel.values, np.nan)
    shared = (rows >= 0)[:, None] & (columns >= 0)
    for index, name in enumerate(panel.variables):
        if name in reference.variables:
            given, wanted = reference.units.get(name), panel.units.get(name)
            factor = conversion(name, given, wanted) if given and wanted else 1
            values = factor * reference.readings(name)[np.ix_(rows, columns)]
            truth[..., index] = np.where(shared, values, np.nan)
    note = f"The truth is {source} (dataset.truth)."
    panel = replace(panel, truth=truth, notes=(*panel.notes, note, *_own_notes(panel, reference)))
    _check_levels(panel)
    return panel


def _on_grid(panel: Panel, reference: Panel, source: str) -> Panel:
    if panel.zone != reference.zone:
        reference = in_zone(reference, panel.zone) if panel.zone else _without_zone(reference)
    if panel.interval % reference.interval:
        raise UserError(
            f"dataset.truth={source} has steps of {duration(reference.interval)}, and the data of "
            f"{duration(panel.interval)}. Set dataset.interval to a multiple of both."
        )
    return joined(reference, panel.interval)


def _without_zone(reference: Panel) -> Panel:
    """Its times as written, without the second pass of a repeated hour."""
    return replace(reference.rows(~reference.times.duplicated()), zone=None)


def _columns(panel: Panel, reference: Panel, source: str) -> np.ndarray:
    both = panel.sensors + reference.sensors
    if len(both) == 2 and UNNAMED in both:
        return np.zeros(1, int)
    columns = np.array(find_ids(panel.sensors, reference.sensors))
    if (columns < 0).all():
        raise UserError(
            f"dataset.truth={source} has none of the data's sensors: it has "
            f"{abridge(reference.sensors, 4)}, and the data {abridge(panel.sensors, 4)}. "
            "Give them the same ids."
        )
    return columns


def _own_notes(panel: Panel, reference: Panel) -> list[str]:
    return [f"In the truth: {note}" for note in reference.notes if note not in panel.notes]


def _check_levels(panel: Panel) -> None:
    for name in panel.variables:
        readings, truth = panel.readings(name), panel.labels(name)
        both = np.where(np.isnan(readings + truth), np.nan, [truth, readings])
        relative = ratio(*observed_mean(both, axis=1))
        if (unlike := (relative < _PLAUSIBLE[0]) | (relative > _PLAUSIBLE[1])).any():
            sensors = np.array(panel.sensors)[unlike]
            notify(
                "truth_unlike_readings",
                f"The true {name} is {np.median(relative[unlike]):.2f} times what is read at "
                f"{abridge(sensors)}. Unless the detectors are that far off, check the unit of "
                "dataset.truth, and name it in its column's header.",
                sensors,
            )
