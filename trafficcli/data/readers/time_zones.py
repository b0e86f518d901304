"""Finding the time zone of stamps, and putting them on a clock that never changes."""

import zoneinfo
from dataclasses import dataclass, field
from datetime import timedelta, timezone

import numpy as np
import pandas as pd

from trafficcli.arrays import Array
from trafficcli.data.calendar.zones import to_instants, to_local

# Stamps are whole milliseconds, so half of one can mark a time that the clock shows again.
SECOND_PASS = 0.5
# Beyond this many milliseconds from 1970, a stamp is a stray that no zone has rules for.
FURTHEST = 2.0**42
# Many zones share their rules. These are tried first, so that the guess has a familiar name.
FAMILIAR = (
    *("Europe/London", "Europe/Berlin", "Europe/Helsinki", "America/New_York", "America/Chicago"),
    *("America/Denver", "America/Los_Angeles", "Australia/Sydney", "Pacific/Auckland"),
)


@dataclass
class ZoneEvidence:
    """named: the zone that a file states. offsets: from UTC, by instant; both in milliseconds."""

    named: str | None = None
    offsets: dict[float, float] = field(default_factory=dict)

    def mark(self, local: Array, utc: Array) -> Array:
        """`local` with its second passes marked. utc: NaN where a stamp does not tell."""
        told = np.flatnonzero(np.abs(utc) < FURTHEST)
        told = told[np.argsort(utc[told], kind="stable")]
        if not len(told):
            return local
        offsets = local[told] - utc[told]
        changes = np.flatnonzero(np.diff(offsets))
        telling = [0, *changes[:20], *changes[:20] + 1, -1]
        self.offsets |= dict(zip(utc[told][telling], offsets[telling], strict=True))

        marked = np.floor(local)
        for change in changes[np.diff(offsets)[changes] < 0]:
            later = told[change + 1 :]
            set_back = offsets[change] - offsets[change + 1]
            again = later[utc[later] <= utc[told[change]] + set_back]
            marked[again] = np.floor(marked[again]) + SECOND_PASS
        return marked

    def zone(self) -> str | None:
        """The stated zone; else one with these offsets; None where no stamp had any."""
        if self.named or not self.offsets:
            return self.named
        instants, offsets = np.array(list(self.offsets.items())).T
        if len(set(offsets)) == 1:
            return str(timezone(timedelta(milliseconds=offsets[0])))
        written = _as_times(instants + offsets)
        candidates = (*FAMILIAR, *sorted(zoneinfo.available_timezones()))
        fits = (z for z in candidates if (to_local(_as_times(instants), z) == written).all())
        return next(fits, None)


@dataclass(frozen=True)
class SteadyClock:
    """The zone's clock, had it kept one `offset` from UTC. All in milliseconds; NaN is no time."""

    zone: str | None
    offset: float = 0

    @classmethod
    def near(cls, stamps: Array, zone: str | None) -> "SteadyClock":
        noon = np.datetime64(int(np.nanmedian(stamps)), "ms").astype("datetime64[D]")
        noon = np.array([noon + np.timedelta64(12, "h")], "datetime64[ms]")
        return cls(zone, float(_as_stamps(noon)[0] - _as_stamps(to_instants(noon, zone))[0]))

    def from_local(self, stamps: Array, are_ends: bool = False) -> Array:
        """NaN for a time that the zone skips. An interval may end as the clocks go forward."""
        whole = np.floor(stamps)
        if self.zone is None:
            return whole
        steady = _as_stamps(to_instants(_as_times(whole), self.zone, stamps > whole)) + self.offset
        if are_ends:
            steady = np.where(np.isnan(steady), self.from_local(whole - 1) + 1, steady)
        return steady

    def to_local(self, stamps: Array) -> Array:
        if self.zone is None:
            return stamps
        return _as_stamps(to_local(_as_times(stamps - self.offset), self.zone))


def _as_times(stamps: Array) -> Array:
    known = np.abs(stamps) < 2 * FURTHEST
    times = np.where(known, stamps, 0).astype(np.int64).astype("datetime64[ms]")
    return np.where(known, times, np.datetime64("NaT", "ms"))


def _as_stamps(times: Array) -> Array:
    return np.where(pd.isna(times), np.nan, times.astype("datetime64[ms]").astype(np.int64))
