"""Choosing a device, and moving arrays to it and back."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from trafficcli.arrays import Array
from trafficcli.errors import TrainingError, UserError
from trafficcli.training.settings import WORKER_NUMBER


def choose_device(name: str) -> torch.device:
    """`auto` is CUDA, then MPS, then the CPU. Workers take the CUDA devices in turn."""
    counts = {"cuda": torch.cuda.device_count(), "mps": int(torch.backends.mps.is_available())}
    if name == "auto":
        name = next((kind for kind, count in counts.items() if count), "cpu")
    if name == "cuda" and counts["cuda"] and WORKER_NUMBER in os.environ:
        return torch.device(name, int(os.environ[WORKER_NUMBER]) % counts["cuda"])
    device = torch.device(name)
    if (device.index or 0) >= counts.get(device.type, 1):
        raise UserError(
            f"device={name} was asked for, but torch finds no such GPU on this machine. "
            "Use device=auto or device=cpu."
        )
    return device


@contextmanager
def memory_advice(remedy: str) -> Iterator[None]:
    """Turn a GPU's lack of memory into a message."""
    try:
        yield
    except RuntimeError as error:
        # CUDA's allocator has a class for it; MPS and CUDA's driver only say so.
        if isinstance(error, torch.OutOfMemoryError) or "out of memory" in str(error):
            raise TrainingError(f"The GPU ran out of memory. {remedy}") from None
        raise


def to_tensor(array: Array, device: torch.device) -> Tensor:
    """Floats become float32, because MPS has no float64."""
    kind = np.float32 if array.dtype.kind == "f" else array.dtype
    return torch.from_numpy(np.array(array, dtype=kind, order="C")).to(device)


def to_tensors(arrays: Mapping[str, Array], device: torch.device) -> dict[str, Tensor]:
    return {name: to_tensor(array, device) for name, array in arrays.items()}


def to_array(tensor: Tensor) -> Array:
    return tensor.detach().cpu().numpy()
