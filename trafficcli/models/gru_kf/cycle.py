"""The filter itself: update and predict, as two pure functions (Wu et al., eqs. 6 and 9–16).

Every tensor is [row, width]. With full matrices a row is a whole road, with N states and M
readings. With local matrices a row is one sensor, which also sees its neighbours' rows; all rows
share one set of weights. Values are deviations from the usual ones, in scaled units.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from torch import Tensor

from trafficcli.models.gru_kf.matrices import Matrices
from trafficcli.models.gru_kf.trackers import GainTracker, Memory
from trafficcli.training.scan import row_products


class Belief(NamedTuple):
    """The state, and the hidden states that stand in for Q, Σ, R and S."""

    state: Tensor
    memory: Memory


class Parts(NamedTuple):
    """What is learned or known of the system. gain: K, flat, from the tracker's output."""

    tracker: GainTracker
    matrices: Matrices
    gain: Callable[[Tensor], Tensor]


def update(parts: Parts, prior: Belief, now: Mapping[str, Tensor]) -> tuple[Belief, Tensor]:
    """The posterior, and the gain that led to it: eqs. 6b and 6c, with 12 and 14–16 for 7b–8.

    now: the `reading`, whether it is `weighed`, its `change` (feature 3), the `context` and the
        dropout mask `keep`.
    """
    H, tracker = parts.matrices, parts.tracker
    innovation = H.around((now["reading"] - H.observe(prior.state)) * now["weighed"])  # feature 4
    memory, decoded = tracker.correct(
        prior.memory, now["change"], H.bounded(innovation), now["context"], now["keep"]
    )
    K = parts.gain(decoded)
    return Belief(prior.state + row_products(K, innovation), memory), K


def predict(
    parts: Parts, posterior: Belief, prior: Tensor, previous: Tensor, now: Mapping[str, Tensor]
) -> Belief:
    """The prior one step on: eq. 6a, with 12 and 16 for 7a.

    prior, previous: the state before this step's update, and the posterior of the step before.
    now: the `transition` F, flat, and the `context`.
    """
    H, x = parts.matrices, posterior.state
    evolution, correction = H.bounded(x - previous), H.bounded(x - prior)  # features 1 and 2
    memory = parts.tracker.foresee(posterior.memory, evolution, correction, now["context"])
    return Belief(row_products(now["transition"], H.around(x)), memory)
