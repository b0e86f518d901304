"""The adaptive smoothing method (Treiber and Helbing, 2002), restricted to the past."""

from dataclasses import replace

import numpy as np
from pydantic import NegativeFloat, PositiveFloat

from trafficcli.arrays import Array, ratio
from trafficcli.data.panel import Panel
from trafficcli.data.units import conversion
from trafficcli.errors import UserError
from trafficcli.settings import Settings

# Readings further away than this many widths of the kernel say nothing.
REACH = 5


class AdaptiveSmoothing(Settings):
    """Disturbances travel with the traffic in free flow, and against it in a jam. All in km/h."""

    free_wave: PositiveFloat = 80
    jam_wave: NegativeFloat = -15
    critical_speed: PositiveFloat = 60
    transition_width: PositiveFloat = 20
    width_km: PositiveFloat | None = None
    """The kernel's width along the road; null is half the sensors' spacing."""
    width_minutes: PositiveFloat | None = None
    """The kernel's width in time; null is half the interval."""

    def fill(self, panel: Panel) -> Panel:
        """Estimate the missing speeds. They become inputs only: the truth stays as it was."""
        if panel.positions is None or "speed" not in panel.variables or "speed" not in panel.units:
            raise UserError(
                "Adaptive smoothing needs speeds, their unit, and the sensors' places along the "
                "road. Give a postmile or km column or dataset.graph=FILE, and dataset.units.speed."
            )
        to_kmh = conversion("speed", panel.units["speed"], "km/h")
        speeds = to_kmh * panel.readings("speed")
        values = panel.values.copy()
        for sensor in range(len(panel.sensors)):
            rows = np.flatnonzero(np.isnan(speeds[:, sensor]))
            estimate = self._estimate(panel, speeds, panel.positions, rows, sensor)
            values[rows, sensor, panel.variables.index("speed")] = estimate / to_kmh
        truth = panel.values if panel.truth is None else panel.truth
        return replace(panel, values=values, truth=truth)

    def _estimate(self, panel: Panel, speeds: Array, km: Array, rows: Array, sensor: int) -> Array:
        hours = panel.interval.total_seconds() / 3600
        spacing = np.diff(np.unique(km[~np.isnan(km)]))
        width_km = self.width_km or (np.median(spacing) / 2 if len(spacing) else 1.0)
        width_hours = self.width_minutes / 60 if self.width_minutes else hours / 2
        near = np.flatnonzero(np.abs(km - km[sensor]) <= REACH * width_km)
        longest = REACH * (width_km / -self.jam_wave + width_hours)
        lags = -np.arange(int(longest / hours) + 1)

        past = panel.window(speeds[:, near], rows, lags)
        distance = km[near] - km[sensor]
        fields = []
        for wave in (self.free_wave, self.jam_wave):
            off_wave = hours * lags[:, None] - distance / wave
            kernel = np.exp(-np.abs(distance) / width_km - np.abs(off_wave) / width_hours)
            total = np.tensordot(np.nan_to_num(past), kernel, 2)
            fields.append(ratio(total, np.tensordot(~np.isnan(past), kernel, 2)))
        free, jam = fields
        slowness = (self.critical_speed - np.minimum(free, jam)) / self.transition_width
        jammed = (1 + np.tanh(slowness)) / 2
        return jammed * jam + (1 - jammed) * free
