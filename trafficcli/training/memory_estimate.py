"""The memory that training will take, found by a forward pass over one example."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor, nn

from trafficcli.training.device import to_tensors
from trafficcli.training.loop import Objective

# The weights with their gradients, Adam's two moments, the running average and the best.
WEIGHT_COPIES, BUFFER_COPIES = 6, 3
# The backward pass holds half as much again as was saved for it.
BACKWARD = 1.5


@dataclass(frozen=True)
class MemoryEstimate:
    """In bytes. fixed: of the weights and their copies. per_example: of each in a batch."""

    fixed: float
    per_example: float

    @classmethod
    def of(cls, network: nn.Module, objective: Objective) -> Self:
        own = *network.parameters(), *network.buffers()
        fixed = {tensor.untyped_storage().data_ptr() for tensor in own}
        saved = 0

        def count(tensor: Tensor) -> None:
            # Nothing is kept, so the probe needs no more room than a forecast does.
            nonlocal saved
            if tensor.layout == torch.strided and tensor.untyped_storage().data_ptr() not in fixed:
                saved += min(_size(tensor), tensor.untyped_storage().nbytes())

        examples = objective.train
        batch = to_tensors(examples.cut(examples.ids[:1]), torch.device("cpu"))
        with torch.autograd.graph.saved_tensors_hooks(count, lambda nothing: nothing):
            objective.loss(network, batch, 1)
        weights = WEIGHT_COPIES * sum(map(_size, network.parameters()))
        buffers = BUFFER_COPIES * sum(map(_size, network.buffers()))
        return cls(weights + buffers, BACKWARD * saved)


def _size(tensor: Tensor) -> int:
    return tensor.numel() * tensor.element_size()
