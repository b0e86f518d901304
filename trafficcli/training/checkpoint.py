"""All that training needs to go on after an interruption, in one file that is not a pickle."""

import json
from dataclasses import dataclass
from pathlib import Path

import torch
from safetensors import safe_open
from safetensors.torch import save
from torch import Tensor, nn

from trafficcli.files import reading_saved, write_bytes


@dataclass
class TrainingState:
    """The network being trained, the running average of its weights, and the best average yet."""

    network: nn.Module
    average: nn.Module
    best: nn.Module
    optimiser: torch.optim.Optimizer
    history: list[dict[str, float]]

    def save(self, path: Path) -> None:
        groups = {name: module.state_dict() for name, module in self._modules().items()}
        for index, moments in self.optimiser.state_dict()["state"].items():
            groups[str(index)] = moments
        tensors = {
            f"{group}/{name}": tensor.detach().cpu().contiguous().clone()
            for group, members in groups.items()
            for name, tensor in members.items()
        }
        write_bytes(path, save(tensors, {"history": json.dumps(self.history)}))

    def restore(self, path: Path) -> None:
        with reading_saved(path), safe_open(path, "pt") as file:
            groups: dict[str, dict[str, Tensor]] = {}
            for key in file.keys():  # noqa: SIM118 - not a dict
                group, _, name = key.partition("/")
                groups.setdefault(group, {})[name] = file.get_tensor(key).clone()
            for name, module in self._modules().items():
                module.load_state_dict(groups.pop(name))
            moments = {int(index): tensors for index, tensors in groups.items()}
            self.optimiser.load_state_dict({**self.optimiser.state_dict(), "state": moments})
            self.history = json.loads(file.metadata()["history"])

    def _modules(self) -> dict[str, nn.Module]:
        return {"network": self.network, "average": self.average, "best": self.best}
