"""From the lanes and classes of each sensor to the sensor."""

import numpy as np

from trafficcli.arrays import Array, fill, observed_mean, ratio
from trafficcli.data.readers.notes import Notes
from trafficcli.data.variables import variable_named

# A sensor, and one of its lanes or classes.
Channel = tuple[str, str]
STEPS_AUDITED = 500


def merge_lanes(
    channels: dict[Channel, int], variables: list[str], values: Array, known: slice, notes: Notes
) -> tuple[tuple[str, ...], Array]:
    """Flows add up, and are missing if a lane's is. Means over vehicles are weighted by flow.

    values: [time, channel, variable]. known: the rows that show which lanes are regular.
    """
    lanes: dict[str, list[int]] = {}
    for (sensor, _), index in channels.items():
        lanes.setdefault(sensor, []).append(index)
    flows = values[:, :, variables.index("flow")] if "flow" in variables else None
    of_vehicles = [k for k, name in enumerate(variables) if variable_named(name).in_jams]
    for k in of_vehicles:
        if flows is not None and (of_nobody := (values[:, :, k] == 0) & (flows == 0)).any():
            values[of_nobody, k] = np.nan
            notes.guess(f"A {variables[k]} of 0 without any vehicles is missing.")
    if len(lanes) == len(channels):
        return tuple(lanes), values
    notes.guess("Lanes are merged: flows are added, and speeds and journey times weighted by flow.")

    merged = np.stack([observed_mean(values[:, own], axis=1) for own in lanes.values()], axis=1)
    if flows is None:
        return tuple(lanes), merged
    audited = flows[:: len(flows) // STEPS_AUDITED + 1].copy()
    notes.account.parts = [" ".join(channel).strip() for channel in channels], audited
    for index, own in enumerate(lanes.values()):
        merged[:, index, variables.index("flow")] = _total(flows[:, own], known)
        for k in of_vehicles:
            weighted = _weighted(values[:, own, k], flows[:, own])
            merged[:, index, k] = fill(weighted, merged[:, index, k])
    return tuple(lanes), merged


def _total(flows: Array, known: slice) -> Array:
    reports = np.sum(~np.isnan(flows[known]), axis=0)
    # A lane that is seldom open, such as a hard shoulder, is not waited for.
    incomplete = np.isnan(flows[:, reports >= reports.max() / 2]).any(axis=1)
    return np.where(incomplete, np.nan, np.nansum(flows, axis=1))


def _weighted(means: Array, flows: Array) -> Array:
    """[time], from both as [time, lane]."""
    has_mean, has_flow = (~np.isnan(series).all(axis=0) for series in (means, flows))
    if has_mean.sum() == has_flow.sum() and not (has_mean & has_flow).any():
        # DATEX II numbers the lanes' flows first, and then their speeds in the same order.
        means, flows = means[:, has_mean], flows[:, has_flow]
    products = flows * means
    return ratio(np.nansum(products, axis=1), np.where(np.isnan(products), 0, flows).sum(axis=1))
