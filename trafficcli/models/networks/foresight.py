"""The layer through which any encoder gets the long memory."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from trafficcli.models.features import UNUSUAL

WIDTH = 48
# The step in two ways, the usual change, and the last and the recent departure from the usual.
OWN_FEATURES = 5
# A departure from the usual starts out fading over about this many steps.
FADING_STEPS = 3


class Foresight(nn.Module):
    """Joins an encoder's outputs for each step with what is known of that step's date and time.

    Its first output, the change from the last value, leans to the usual change as far as it learns.
    """

    def __init__(self, encoder: nn.Module, features: int, outputs: int) -> None:
        super().__init__()
        self.encoder = encoder
        self.enter = nn.Linear(features + OWN_FEATURES + outputs, WIDTH)
        self.refine = nn.Sequential(nn.SiLU(), nn.Linear(WIDTH, WIDTH))
        self.leave = nn.Linear(WIDTH, outputs + 1)
        with torch.no_grad():
            self.leave.weight.mul_(0.1)
            self.leave.bias.zero_()

    def forward(self, batch: Mapping[str, Tensor]) -> Tensor:
        return self.join(self.encoder(batch), batch)

    def join(self, outputs: Tensor, batch: Mapping[str, Tensor]) -> Tensor:
        """outputs, batch["ahead"]: [batch, horizon, n, k or feature]."""
        usual = batch["usual"]
        steps = torch.arange(1, usual.shape[1] + 1, device=usual.device, dtype=usual.dtype)[:, None]
        unusual = batch["past"][..., UNUSUAL]
        last, recent = unusual[:, -1:], unusual.mean(dim=1, keepdim=True)
        features = [1 / steps, steps / len(steps), usual, (3 * last).asinh(), (3 * recent).asinh()]
        known = [batch["ahead"], torch.stack(torch.broadcast_tensors(*features), dim=-1), outputs]

        state = self.enter(torch.cat(known, dim=-1))
        state = nn.functional.silu(state + self.refine(state))
        leaning, shift, *_ = (added := self.leave(state)).unbind(-1)
        kept = (leaning + 2 * (FADING_STEPS / steps).log()).sigmoid()
        # With nothing kept of the present, the forecast is the usual value.
        change = usual + kept * (last + outputs[..., 0]) + shift / 4
        return torch.cat([change[..., None], outputs[..., 1:] + added[..., 2:]], dim=-1)
