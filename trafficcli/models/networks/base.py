"""What all torch models share: building the network, training it, and storing it as arrays."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, Generic

import numpy as np
import torch
from torch import Tensor

from trafficcli.arrays import Array, batches
from trafficcli.data.splits import FitData
from trafficcli.errors import UserError
from trafficcli.models.base import Forecaster, Model, Weights, prefixed, under
from trafficcli.models.memory_limit import MANY_SENSORS, require_memory
from trafficcli.training.device import choose_device, memory_advice, to_array, to_tensors
from trafficcli.training.loop import Network, Objective, train
from trafficcli.training.memory_estimate import MemoryEstimate
from trafficcli.training.settings import FitOptions, Training

REFIT_SHARE = 1 / 3
# The readings, their truth, and what a model makes of them.
DATA_COPIES = 3


class Neural(Model, Generic[Network]):
    """A model with a network that is trained by the shared loop."""

    @abstractmethod
    def prepare(self, data: Any) -> Weights:
        """What is estimated before training, such as scales; it is in `weights` from then on."""

    @abstractmethod
    def build_network(self) -> Network:
        """A new network for the layout and the prepared weights."""

    @abstractmethod
    def objective(self, data: Any) -> Objective[Network]: ...

    def learn(self, data: Any, options: FitOptions) -> Weights:
        # Whole numbers name neighbours and the like, to which the earlier network is fitted.
        earlier = {k: array for k, array in options.start.items() if array.dtype.kind in "ib"}
        prepared = self.prepare(data)
        self.adopt(self.layout, {k: earlier.get(k, array) for k, array in prepared.items()})
        if options.settled:
            options = replace(options, training=_finishing(options))
        # Training sets torch's seeds, and a caller in a notebook expects to find them unchanged.
        gpus = range(torch.cuda.device_count() if self.device.type == "cuda" else 0)
        with torch.random.fork_rng(devices=gpus), torch.enable_grad(), self._threads():
            torch.manual_seed(options.seed)
            network = self.build_network()
            if options.start:
                self._take_over(network, under("network", options.start))
            objective = self.objective(data)
            self._check_room(network, objective, data, options.training)
            history = train(network, objective, options, self.device)
            chosen = self.after_training(network, objective)
        state = {name: to_array(tensor) for name, tensor in network.state_dict().items()}
        curves = {name: np.array([epoch[name] for epoch in history]) for name in history[0]}
        trained = {**prefixed("network", state), **prefixed("history", curves)}
        return {**self.weights, **chosen, **trained}

    def after_training(self, network: Network, objective: Objective[Network]) -> Weights:
        """What is chosen on validation once the network is trained."""
        return {}

    def _check_room(
        self, network: Network, objective: Objective[Network], data: Any, training: Training
    ) -> None:
        sensors = len(data.panel.sensors) if isinstance(data, FitData) else 0
        if sensors <= MANY_SENSORS or self.device.type != "cpu":
            return
        with torch.random.fork_rng(devices=[]):
            appetite = MemoryEstimate.of(network, objective)
        readings = DATA_COPIES * data.panel.values.nbytes
        needed = readings + appetite.fixed + training.batch_size * appetite.per_example
        smaller = "A smaller training.batch_size needs less." * (training.batch_size > 1)
        require_memory(f"Training {self.name}", needed, sensors, smaller)

    def _take_over(self, network: Network, earlier: Weights) -> None:
        parameters = dict(network.named_parameters())
        if any(k not in earlier or earlier[k].shape != w.shape for k, w in parameters.items()):
            raise UserError(
                f"The network of the run in init= is not that of {self.name} on this data and "
                "task. Keep that run's settings, or leave out init=."
            )
        with torch.no_grad():
            for name, weight in parameters.items():
                weight.copy_(torch.tensor(earlier[name]))

    @property
    def uses_training(self) -> bool:
        return True

    @property
    def is_small(self) -> bool:
        """Whether its tensors are too small for a second thread to help.

        It then uses one, which also makes its results independent of `jobs`.
        """
        return False

    @cached_property
    def device(self) -> torch.device:
        """Chosen at first use, so by the process that does the work."""
        return choose_device(self._device)

    @cached_property
    def network(self) -> Network:
        with torch.random.fork_rng(devices=[]), memory_advice("Lower jobs, or use device=cpu."):
            return self.restore_network().to(self.device).eval()

    def restore_network(self) -> Network:
        """The trained network, on the CPU."""
        network = self.build_network()
        try:
            network.load_state_dict(to_tensors(under("network", self.weights), torch.device("cpu")))
        except RuntimeError as error:
            raise UserError(
                f"The stored weights do not fit the network of {self.name}: "
                f"{str(error).splitlines()[-1].strip()} Restore its code, or train again."
            ) from None
        return network

    @torch.no_grad()
    def infer(
        self,
        compute: Callable[[Mapping[str, Tensor]], Mapping[str, Tensor]],
        cut: Callable[[Array], Mapping[str, Array]],
        ids: Array,
        batch_size: int,
    ) -> dict[str, Array]:
        """Apply `compute` to batches of examples, and join its outputs along their first axis."""
        parts: dict[str, list[Array]] = {}
        with self._threads(), memory_advice("Lower jobs, or use device=cpu."):
            for batch in batches(len(ids), batch_size):
                for name, tensor in compute(to_tensors(cut(ids[batch]), self.device)).items():
                    parts.setdefault(name, []).append(to_array(tensor))
        return {name: np.concatenate(arrays) for name, arrays in parts.items()}

    @contextmanager
    def _threads(self) -> Iterator[None]:
        before = torch.get_num_threads()
        torch.set_num_threads(1 if self.is_small else before)
        try:
            yield
        finally:
            torch.set_num_threads(before)


def _finishing(options: FitOptions) -> Training:
    """With nothing held out to stop on: a share of the epochs that it took, at a gentler rate."""
    history = under("history", options.start)
    best = int(np.argmin(history["validation_loss"]))
    epochs = math.ceil(REFIT_SHARE * (best + 1))
    rate = float(history["learning_rate"][best]) / 2
    return options.training.model_copy(update={"epochs": epochs, "learning_rate": rate})


class NeuralForecaster(Neural[Network], Forecaster, Generic[Network]):
    """A network for detector data."""
