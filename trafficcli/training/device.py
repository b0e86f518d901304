"""Choosing a device, and moving arrays to it and back."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from trafficcli.arrays import Array
from trafficcli.errors import UserError


def choose_device(name: str) -> torch.device:
    """`auto` is CUDA, then MPS, then the CPU."""
    counts = {"cuda": torch.cuda.device_count(), "mps": int(torch.backends.mps.is_available())}
    if name == "auto":
        return torch.device(next((kind for kind, count in counts.items() if count), "cpu"))
    device = torch.device(name)
    if (device.index or 0) >= counts.get(device.type, 1):
        raise UserError(
            f"device={name} was asked for, but torch finds no such GPU on this machine. "
            "Use device=auto or device=cpu."
        )
    return device


def to_tensor(array: Array, device: torch.device) -> Tensor:
    """Floats become float32, because MPS has no float64."""
    kind = np.float32 if array.dtype.kind == "f" else array.dtype
    return torch.from_numpy(np.array(array, dtype=kind, order="C")).to(device)


def to_tensors(arrays: Mapping[str, Array], device: torch.device) -> dict[str, Tensor]:
    return {name: to_tensor(array, device) for name, array in arrays.items()}


def to_array(tensor: Tensor) -> Array:
    return tensor.detach().cpu().numpy()
