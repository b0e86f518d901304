"""The runs of successive origins over which a learned filter is trained and applied."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from trafficcli.arrays import Array
from trafficcli.data.panel import Panel
from trafficcli.training.loop import Examples

# Training sequences begin at up to this many places within each of their lengths.
MOST_SHIFTS = 16


class Tiling(NamedTuple):
    """anchors: [sequence, 2], a row and the offset from it at which the first origin lies.

    sequence, position: [origin], where each origin is found.
    """

    anchors: Array
    sequence: Array
    position: Array

    def within(self, ids: Array) -> Array:
        """The origins, by number, of the successive sequences `ids`."""
        return np.flatnonzero((self.sequence >= ids[0]) & (self.sequence <= ids[-1]))


def tile(
    panel: Panel, origins: Array, length: int, lead: int | None, shift: int = 0, daily: bool = False
) -> Tiling:
    """Group origins into sequences of `length` steps of the clock.

    With `lead`, a sequence starts no earlier than that many rows into its stretch of data.
    daily: count the steps from each midnight.
    """
    times = panel.times.to_numpy()[origins]
    since = times.astype("datetime64[D]") if daily else np.datetime64(0, "s")
    tick = (times - since) // panel.interval + shift
    block, position = np.divmod(tick, length)
    segments = panel.segments[origins]
    if lead is not None:
        into_stretch = origins - np.searchsorted(panel.segments, segments)
        position = np.minimum(position, (into_stretch - lead).clip(0))
    keys = np.column_stack([segments, block, origins - position])
    _, first, sequence = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return Tiling(np.column_stack([origins[first], -position[first]]), sequence.ravel(), position)


def bundles(anchors: Array, size: int, cut: Callable[[Array], Mapping[str, Array]]) -> Examples:
    """Examples of `size` sequences each, which are dealt anew in every epoch."""
    size = min(size, len(anchors))

    def deal(rng: np.random.Generator) -> Array:
        return np.resize(rng.permutation(anchors), (-(-len(anchors) // size), size, 2))

    return Examples(deal(np.random.default_rng(0)), lambda ids: cut(ids.reshape(-1, 2)), deal)


def within_stretches(
    panel: Panel, origins: Array, length: int, overlapping: bool
) -> tuple[Array, int]:
    """Anchors of sequences that lie inside the runs of successive `origins`, and their length.

    That is `length`, or the longest run if that is shorter, so only a shorter run needs padding.
    overlapping: begin them at many places, for training, and not just end to end.
    """
    breaks = (np.diff(origins) > 1) | (np.diff(panel.segments[origins]) > 0)
    runs = np.split(origins, np.flatnonzero(breaks) + 1)
    longest = max(map(len, runs))
    length = min(length, longest)
    stride = -(-length // MOST_SHIFTS)
    shifts = range(0, length, stride) if overlapping and longest > length else [0]
    firsts = [
        run[np.unique(np.arange(-shift, len(run), length).clip(0, max(len(run) - length, 0)))]
        for shift in shifts
        for run in runs
    ]
    rows = np.concatenate(firsts)
    return np.column_stack([rows, np.zeros_like(rows)]), length
