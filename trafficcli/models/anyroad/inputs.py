"""Cutting the network's inputs from the tables of the past."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trafficcli.arrays import Array, fill
from trafficcli.data.seasonal.profile import DAY, clock_features
from trafficcli.models.anyroad.channels import DEPARTURE, LEVEL, OWN, PRESENT, RATIOS, ROAD, SHOWN
from trafficcli.models.anyroad.links import (
    CHOSEN,
    FOLDS,
    LINEAR_STEPS,
    NEIGHBOURS,
    REGRESSED,
    Links,
    with_itself,
)
from trafficcli.models.anyroad.lookback import LAGS
from trafficcli.models.anyroad.past import Past
from trafficcli.models.anyroad.seasonal_features import FACTS, GUESSES

CALENDAR = 16
# The number of channels of each input.
WIDTHS = {
    "sensor": 2 * LAGS + 2 + len(GUESSES) + OWN + len(FACTS) + 2 * len(LINEAR_STEPS) + SHOWN
    + NEIGHBOURS * (SHOWN + len(CHOSEN)),
    "moment": ROAD + 3 + CALENDAR,
    "moves": len(GUESSES) + RATIOS + 2,
    "outlook": len(FACTS) + 1,
    "step": 5 + CALENDAR,
}  # fmt: skip
# Brings shares and flags to the size of a change in traffic, which the network magnifies.
MUTED = 0.1


@dataclass(frozen=True, eq=False)
class Inputs:
    """held_out_before: rows before this one get the regression that has not seen their day.

    pace: the network is told that a step lasts so many times as long as it does.
    """

    past: Past
    links: Links
    held_out_before: int = 0
    pace: float = 1

    def cut(self, origins: Array, sensors: Array, steps: Array) -> dict[str, Array]:
        """For `origins` and `sensors`, both [...], and `steps` [step] or [..., step].

        sensor: [..., channel], its own past and its neighbours'. moment: the same for all sensors.
        base: [..., step], the first guess. moves: [..., step, move], ways to depart from it.
        outlook, step: [..., step, channel], what is known of the time ahead.
        level: [...], the unit of all these.
        """
        past, rows = self.past, origins - self.past.first_row
        times = past.panel.times.to_numpy()[origins]
        shown = past.shown[rows[..., None], self._read[sensors]]
        own_past, level = past.own[rows, sensors], past.level[rows, sensors]
        last, departure = shown[..., 0, LEVEL, None].copy(), shown[..., 0, DEPARTURE, None]
        expected = self._regression(shown, origins, sensors)
        usual_now, facts_now = self._habits(times, sensors, level)

        shown[..., 1:, LEVEL] -= last
        shown[..., 1:, LEVEL] *= shown[..., 1:, PRESENT]
        shown[..., 0, LEVEL] -= 1
        shown[..., PRESENT] *= MUTED
        parts = [
            *self._lags(origins, sensors, level, last),
            own_past,
            facts_now,
            past.records[past.days.day[origins] - past.first_day, sensors],
            expected,
            shown.reshape(*level.shape, -1),
            self._of_links[sensors],
        ]

        clock = past.panel.local(self._instants(origins, steps))
        guesses, facts = self._habits(clock, sensors[..., None], level[..., None])
        usual = fill(guesses[..., 0], last)
        base = usual if past.gauge.is_count else np.broadcast_to(last, usual.shape)
        usual_change = np.nan_to_num(guesses[..., 0] - usual_now[..., :1])
        linear = np.einsum("...k,...sk->...s", expected, _between_linear_steps(steps))
        moves = [
            np.stack(np.broadcast_arrays(usual_change, departure, linear), axis=-1),
            np.nan_to_num(guesses[..., 1:] - usual[..., None], copy=False),
            usual[..., None] * own_past[..., None, :RATIOS],
        ]
        return {
            "sensor": np.concatenate(parts, axis=-1, dtype=np.float32),
            "moment": self._moment(rows, times),
            "base": base,
            "moves": np.concatenate(moves, axis=-1, dtype=np.float32),
            "outlook": np.concatenate([facts, 0.3 * (usual[..., None] - 1)], axis=-1),
            "step": self._step(steps, clock),
            "level": level,
        }

    @cached_property
    def _read(self) -> Array:
        return with_itself(self.links.neighbours)

    @cached_property
    def _of_links(self) -> Array:
        strengths = self.links.strengths.reshape(len(self.links.strengths), -1)
        return MUTED * np.hstack([strengths, 2 * self.links.skills])

    def _instants(self, origins: Array, steps: Array) -> Array:
        panel = self.past.panel
        return panel.instants[origins][..., None] + steps * panel.interval.to_timedelta64()

    def _lags(self, origins: Array, sensors: Array, level: Array, last: Array) -> list[Array]:
        """The latest readings against the last one and against the usual, and what is missing."""
        past, offsets = self.past, -np.arange(LAGS)
        connected = past.panel.connected(origins.ravel(), offsets).reshape(*origins.shape, LAGS)
        rows = (origins[..., None] - past.first_row + offsets).clip(0)
        unit = np.where(connected, 1 / level[..., None], np.float32(np.nan))
        values, departures = (
            series[rows, sensors[..., None]] * unit for series in (past.values, past.departures)
        )
        missing = np.isnan(values)
        gaps = [missing[..., :count].mean(axis=-1, dtype=np.float32) for count in (1, 2, 4, LAGS)]
        changes = np.nan_to_num(values[..., 1:] - last, copy=False)
        return [changes, np.nan_to_num(departures, copy=False), MUTED * np.stack(gaps, axis=-1)]

    def _regression(self, shown: Array, origins: Array, sensors: Array) -> Array:
        """How the departure is expected to change by each of `LINEAR_STEPS`: [..., step]."""
        regressors = shown[..., REGRESSED].reshape(*shown.shape[:-2], 1, -1)
        if self.held_out_before:
            own_fold = 1 + self.past.days.day[origins] % FOLDS
            slopes = self.links.slopes[own_fold * (origins < self.held_out_before), sensors]
        else:
            slopes = self.links.slopes[0, sensors]
        return (regressors @ slopes)[..., 0, :].clip(-1, 1)

    def _habits(self, times: Array, sensors: Array, level: Array) -> tuple[Array, Array]:
        """The guesses and the facts at `times`, each [..., channel]."""
        day, slot = self.past.days.locate(times)
        habits = self.past.habits[day - self.past.first_day, slot, sensors]
        in_units = len(GUESSES) + 1
        habits[..., :in_units] /= level[..., None]
        habits[..., in_units:] *= MUTED
        return habits[..., : len(GUESSES)], habits[..., len(GUESSES) :]

    def _moment(self, rows: Array, times: Array) -> Array:
        past = self.past
        minutes = self.pace * past.panel.interval.total_seconds() / 60
        constants = [past.gauge.is_count, np.log(minutes / 15) / 2, np.log(past.days.lag.min()) / 2]
        parts = [
            np.arcsinh(30 * past.road[rows]),
            np.broadcast_to(constants, (*rows.shape, len(constants))),
            self._calendar(times),
        ]
        return np.concatenate(parts, axis=-1, dtype=np.float32)

    def _step(self, steps: Array, clock: Array) -> Array:
        steps = np.broadcast_to(steps, clock.shape)
        hours = steps * self.pace * self.past.panel.interval.total_seconds() / 3600
        in_steps = [1 / steps, np.log(steps) / 2]
        in_hours = [np.log(hours) / 2, np.exp(-hours), np.exp(-hours / 12)]
        parts = [np.stack([*in_steps, *in_hours], axis=-1), self._calendar(clock)]
        return np.concatenate(parts, axis=-1, dtype=np.float32)

    def _calendar(self, times: Array) -> Array:
        """The clock, the weekday and the holidays: [..., `CALENDAR`]."""
        return self._calendar_table[self.past.days.locate(times)]

    @cached_property
    def _calendar_table(self) -> Array:
        days = self.past.days
        by_day = np.column_stack([days.flags, days.holidays_nearby.clip(max=3) / 2])
        slots = (days.first_slot + np.arange(days.shape[1])) * DAY.astype("timedelta64[s]")
        clock = clock_features(days.western[:, None] + slots // days.slots_per_day)
        by_day = np.broadcast_to(by_day[:, None], (*days.shape, by_day.shape[1]))
        return np.concatenate([clock, by_day], axis=-1, dtype=np.float32)


def _between_linear_steps(steps: Array) -> Array:
    """Weights [..., step, linear step] that interpolate; they fade out by twice the last."""
    knots = np.append(LINEAR_STEPS, 2 * LINEAR_STEPS[-1])
    hats = np.eye(len(knots))[:-1]
    return np.stack([np.interp(steps, knots, hat) for hat in hats], axis=-1, dtype=np.float32)
