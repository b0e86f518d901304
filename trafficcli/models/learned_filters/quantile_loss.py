"""The loss of a filter under the quantile head."""

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from trafficcli.models.networks.heads import QuantileHead

# Small, so that the correlations have little say in clipping and early stopping.
CORRELATION_WEIGHT = 0.02
LARGEST_ERROR = 4.0


def quantile_loss(
    head: QuantileHead,
    lam: float,
    parameters: Tensor,
    truth: Tensor,
    loadings: Tensor,
    sensor_axis: int,
) -> Tensor:
    """Eq. 19 for quantiles: λ of the pinball loss, and 1 − λ of the width that it charges for.

    It is least where each tail holds 1 / λ times its share. Returns the sum over the truths that
    exist. truth: [..., step]. parameters: [..., step, 8]. loadings: [..., rank].
    """
    levels, seen = head.levels, ~truth.isnan()
    loss = head.point_loss(parameters.flatten(0, -2), truth.nan_to_num().flatten())
    if lam < 1:
        charge = np.sign(levels - 0.5) * np.minimum(levels, 1 - levels) * head.says
        width = parameters[..., :-1] @ parameters.new_tensor(charge.tolist())
        loss = lam * loss + (1 - lam) * width.flatten()

    # The correlations learn from the forecast, and never change it.
    lower, *_, upper, mean = parameters[..., 0, :].detach().unbind(-1)
    errors = (truth[..., 0] - mean) / (upper - lower) * (-2 * float(ndtri(levels[0])))
    errors = errors.clamp(-LARGEST_ERROR, LARGEST_ERROR)
    joint = correlation_loss(errors.movedim(sensor_axis, 0), loadings.movedim(sensor_axis, 0))
    return (loss * seen.flatten()).sum() + CORRELATION_WEIGHT * joint


def correlation_loss(errors: Tensor, loadings: Tensor) -> Tensor:
    """The Gaussian negative log likelihood under `loadings`, less that under independence.

    errors: [sensor, ...], standardised and NaN where missing. By Woodbury's identity, it takes
    matrices of the rank's size only. Returns the sum over the other axes.
    """
    seen = ~errors.isnan()
    errors, U = errors.nan_to_num().movedim(0, -1), (loadings * seen[..., None]).movedim(0, -2)
    length = U.square().sum(dim=-1)
    inner = U.mT @ U + torch.eye(U.shape[-1], device=U.device)
    factor = torch.linalg.cholesky_ex(inner).L
    projected = U.mT @ (errors * (1 + length).sqrt())[..., None]
    explained = torch.linalg.solve_triangular(factor, projected, upper=False).square().sum()
    log_determinant = 2 * factor.diagonal(0, -2, -1).log().sum() - length.log1p().sum()
    return ((length * errors.square()).sum() - explained + log_determinant) / 2
