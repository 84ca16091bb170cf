"""SOAP (Vyas and others, 2024): Adam in the eigenbasis of each matrix's gradient covariances.

A vector is taken for a matrix of one column. So a layer learns best if its bias is a row of its
weights, since the step then allows for the mean of its inputs.
"""

from collections.abc import Iterable
from typing import Any

import torch

_MOMENTUM = 0.95
_MEMORY = 0.99  # of the squared gradients and of the covariances
_REFRESH_STEPS = 20  # an eigenbasis changes slowly, and is costly to find


class Soap(torch.optim.Optimizer):
    """It has one setting, the rate."""

    def __init__(self, matrices: Iterable[torch.Tensor], lr: float) -> None:
        super().__init__(matrices, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        """Move each matrix against its gradient."""
        for group in self.param_groups:
            for matrix in group["params"]:
                direction = _direction(matrix.grad.reshape(len(matrix), -1), self.state[matrix])
                matrix.sub_(direction.view_as(matrix), alpha=group["lr"])


def _direction(gradient: torch.Tensor, state: dict[str, Any]) -> torch.Tensor:
    rows, columns = gradient.shape
    if not state:
        state["step"] = 0
        state["mean"] = torch.zeros(rows, columns)
        state["mean_square"] = torch.zeros(rows, columns)  # in the eigenbasis
        state["row_covariance"] = torch.zeros(rows, rows)
        state["column_covariance"] = torch.zeros(columns, columns)
    state["step"] += 1
    step = state["step"]

    state["row_covariance"].addmm_(gradient, gradient.T, beta=_MEMORY)
    state["column_covariance"].addmm_(gradient.T, gradient, beta=_MEMORY)
    if step % _REFRESH_STEPS == 0 or step < 10:  # at first the covariances change quickly
        state["row_basis"] = _eigenvectors(state["row_covariance"])
        state["column_basis"] = _eigenvectors(state["column_covariance"])
    left = state["row_basis"]
    right = state["column_basis"]

    state["mean"].lerp_(gradient, 1 - _MOMENTUM)
    state["mean_square"].lerp_((left.T @ gradient @ right).square_(), 1 - _MEMORY)
    mean = left.T @ state["mean"] @ right / (1 - _MOMENTUM**step)
    deviation = (state["mean_square"] / (1 - _MEMORY**step)).sqrt_()
    # After a refresh the squares belong to the old basis, and may be far too small.
    adam_step = (mean / (deviation + 1e-15)).clamp_(-1, 1)
    return left @ adam_step @ right.T


def _eigenvectors(covariance: torch.Tensor) -> torch.Tensor:
    scaled = covariance / (covariance.trace() + 1e-30)
    try:
        return torch.linalg.eigh(scaled + 1e-9 * torch.eye(len(scaled))).eigenvectors
    except torch.linalg.LinAlgError:  # many idle units give many equal eigenvalues
        return torch.linalg.eigh(scaled.double()).eigenvectors.float()
