"""The time axis of a page, which leaves out nights, weekends and other long gaps."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from trafficcli.arrays import Array

# A gap keeps this many of its steps, so that it shows and breaks the lines.
BLANKS = 3


@dataclass(frozen=True, eq=False)
class Timeline:
    """instants: increasing, on a clock that never repeats an hour. local: what the clock showed."""

    instants: pd.DatetimeIndex
    local: pd.DatetimeIndex

    @classmethod
    def of(cls, parts: Iterable[tuple[Array, Array]], interval: pd.Timedelta) -> Self:
        """parts: instants with their local times, in any order and with any repeats."""
        instants, local = (
            np.concatenate(clock).astype("datetime64[ns]") for clock in zip(*parts, strict=True)
        )
        instants, first = np.unique(instants, return_index=True)
        step = interval.to_timedelta64()
        slots = np.append(np.diff(instants) // step, 1).clip(1, 1 + BLANKS)
        later = step * (np.arange(slots.sum()) - np.repeat(slots.cumsum() - slots, slots))
        clocks = (clock.repeat(slots) + later for clock in (instants, local[first]))
        return cls(*map(pd.DatetimeIndex, clocks))

    def __len__(self) -> int:
        return len(self.instants)

    def __getitem__(self, slots: slice) -> Self:
        return type(self)(self.instants[slots], self.local[slots])

    def labels(self) -> list[str]:
        """All differ, even in the hour that the clock shows twice."""
        style = "%a %Y-%m-%d %H:%M" + (":%S" if self.local.second.any() else "")
        style += ".%f" if self.local.microsecond.any() else ""
        texts = self.local.strftime(style)
        return np.where(texts.duplicated(), texts + " again", texts).tolist()
