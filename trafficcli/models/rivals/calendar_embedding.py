"""What STID and STAEformer share: learned embeddings of the time of day and the weekday."""

import numpy as np
import torch
from torch import Tensor, nn

from trafficcli.arrays import Array
from trafficcli.data.seasonal.profile import slot_of, slots_per_day, weekday
from trafficcli.models.features import Windows
from trafficcli.models.networks.windowed import WindowForecaster


class CalendarEmbedding(nn.Module):
    """A learned vector for each time of day, beside one for each weekday."""

    def __init__(self, slots: int, size: int) -> None:
        super().__init__()
        # From zero, so that a time which training never saw brings no noise.
        self.of_slot = nn.Parameter(torch.zeros(slots, size))
        self.of_weekday = nn.Parameter(torch.zeros(7, size))

    def forward(self, calendar: Tensor) -> Tensor:
        """[..., 2], the slot and the weekday, to [..., 2 × size]."""
        slot, day = calendar.unbind(-1)
        look_up = nn.functional.embedding
        return torch.cat([look_up(slot, self.of_slot), look_up(day, self.of_weekday)], dim=-1)


class CalendarForecaster(WindowForecaster):
    """Its batches also have `calendar` [batch, history, 2]: each step's slot and weekday."""

    @property
    def slots(self) -> int:
        return slots_per_day(self.layout.interval)

    def cut(
        self, windows: Windows, ids: Array, period: range | None = None, shifts: float = 0
    ) -> dict[str, Array]:
        origins = ids // len(self.layout.sensors) if self.per_sensor else ids
        times = windows.panel.clock(origins, self.task.lags)
        calendar = np.stack([slot_of(times, self.slots), weekday(times)], axis=-1)
        return super().cut(windows, ids, period, shifts) | {"calendar": calendar}
