"""The tracks of everyone in one place over one stretch of time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from trafficcli.arrays import Array
from trafficcli.data.trajectories.lanes import LaneMap
from trafficcli.errors import UserError

STEP_SECONDS = 0.1
HISTORY, HORIZON = 10, 30
LONGEST_BRIDGED_GAP = 0.21
MOST_POSITIONS = 200_000_000


@dataclass(frozen=True, eq=False)
class Recording:
    """positions: [agent, step, 2] in metres, NaN while absent. start: the first step's seconds."""

    name: str
    site: str
    lanes: LaneMap
    agents: Array
    is_vehicle: Array
    positions: Array
    start: float = 0.0

    @classmethod
    def of(cls, name: str, site: str, lanes: LaneMap, rows: pd.DataFrame) -> Self:
        """From rows of agent, seconds, x, y and is_vehicle, in any order and at any rate."""
        rows = rows.drop_duplicates(["agent", "seconds"]).sort_values("seconds")
        start, tracks = rows["seconds"].min(), rows.groupby("agent")
        steps = int((rows["seconds"].max() - start) / STEP_SECONDS + 1e-3) + 1
        if steps * len(tracks) > MOST_POSITIONS:
            raise UserError(
                f"{name} spans {steps * STEP_SECONDS:,.0f} s with {len(tracks):,} tracks, which "
                "is too much for one recording. Check its times, or split the file."
            )
        clock = start + STEP_SECONDS * np.arange(steps)
        positions = np.stack([_on_clock(track, clock) for _, track in tracks])
        kinds = tracks["is_vehicle"].first()
        return cls(name, site, lanes, kinds.index.to_numpy(str), kinds.to_numpy(), positions, start)

    def parts(self, seconds: float) -> Iterator[Self]:
        length = round(seconds / STEP_SECONDS)
        for number, first in enumerate(range(0, self.positions.shape[1], length)):
            name, start = f"{self.name}/{number:03}", self.start + first * STEP_SECONDS
            positions = self.positions[:, first : first + length]
            yield replace(self, name=name, positions=positions, start=start)


def _on_clock(track: pd.DataFrame, clock: Array) -> Array:
    seconds = track["seconds"].to_numpy()
    positions = np.column_stack([np.interp(clock, seconds, track[axis]) for axis in "xy"])
    padded = np.r_[-np.inf, seconds, np.inf]
    before = padded[np.searchsorted(seconds, clock + 1e-3)]
    after = padded[np.searchsorted(seconds, clock - 1e-3) + 1]
    positions[after - before > LONGEST_BRIDGED_GAP] = np.nan
    return positions
