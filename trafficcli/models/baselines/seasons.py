"""The seasonal parts of seasonal ARIMA, as a level made from readings whole seasons earlier.

A week of 15-minute readings would need a state of over a thousand entries. But the seasonal
polynomials commute with the others, so they can be applied first: what is left is plain ARIMA.
"""

from dataclasses import dataclass

import numpy as np

from trafficcli.arrays import Array, fill
from trafficcli.data.seasonal.profile import Profile


@dataclass(frozen=True, eq=False)
class Seasons:
    """readings: [time, sensor] at the `known` times. `profile` stands in for absent seasons."""

    known: Array
    readings: Array
    length: np.timedelta64
    profile: Profile

    def moving_average(self, times: Array, memory: float | Array) -> Array:
        """The level [..., sensor] of the part (0, 1, 1), whose coefficient Θ is −`memory`.

        It is an exponentially weighted mean of y(t − s), y(t − 2s), ...
        """
        after = self.profile.at(self.known)
        for rows in self._one_by_one():
            level = self._earlier(after, self.known[rows])
            after[rows] = memory * level + (1 - memory) * fill(self.readings[rows], level)
        return self._earlier(after, times)

    def autoregression(self, times: Array, phi: float | Array) -> Array:
        """The level [..., sensor] of the part (1, 1, 0): y(t − s) + Φ (y(t − s) − y(t − 2s))."""
        filled, after = self.profile.at(self.known), self.profile.at(self.known)
        for rows in self._one_by_one():
            filled[rows] = fill(self.readings[rows], self._earlier(after, self.known[rows]))
            change = filled[rows] - self._earlier(filled, self.known[rows])
            after[rows] = filled[rows] + phi * change
        return self._earlier(after, times)

    def differences(self) -> tuple[Array, Array]:
        """y(t) − y(t − s), and the same a season earlier: [time, sensor], NaN where unknown."""
        now = self.readings - self._earlier(self.readings, self.known, usual=False)
        return now, self._earlier(now, self.known, usual=False)

    def _one_by_one(self) -> list[Array]:
        """The rows of each season, in order."""
        numbers = (self.known - self.known[0]) // self.length
        return np.split(np.arange(len(self.known)), np.flatnonzero(np.diff(numbers)) + 1)

    def _earlier(self, values: Array, times: Array, usual: bool = True) -> Array:
        """`values` [time, sensor] a season before `times`; else the usual value, or NaN."""
        result = self.profile.at(times) * (1.0 if usual else np.nan)
        # Days are skipped at weekends, so a day's last season may be up to three days back.
        for back in (3, 2, 1):
            wanted = times - back * self.length
            rows = np.searchsorted(self.known, wanted).clip(max=len(self.known) - 1)
            found = self.known[rows] == wanted
            result[found] = values[rows[found]]
        return result
