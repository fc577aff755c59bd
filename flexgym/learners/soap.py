"""SOAP (Vyas et al., arXiv:2409.11321): Adam, run in the eigenbasis of each weight matrix's gradient covariances."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

MOMENTUM = 0.9
MEMORY = 0.99
REFRESH = 20


class Soap(torch.optim.Optimizer):
    """Made for small networks: both sides of every matrix are rotated in full.

    With `stacked`, the first axis of every parameter runs over networks that have nothing to do with each other.
    """

    def __init__(self, parameters: Iterable[Tensor], lr: float, stacked: bool = False) -> None:
        super().__init__(parameters, {"lr": lr})
        self.matrix_axes = 3 if stacked else 2

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for weights in group["params"]:
                if weights.grad is not None:
                    direction = _direction(weights.grad, self.state[weights], weights.ndim == self.matrix_axes)
                    weights.sub_(direction, alpha=group["lr"])


def _direction(gradient: Tensor, state: dict[str, Any], is_matrix: bool) -> Tensor:
    if not state:
        state |= {"count": 0, "mean": torch.zeros_like(gradient), "square": torch.zeros_like(gradient)}
    count = state["count"] = state["count"] + 1
    mean = state["mean"].lerp_(gradient, 1 - MOMENTUM)
    if is_matrix:
        left = _basis(gradient, state, "left")
        right = _basis(gradient.mT, state, "right")
        gradient = left.mT @ gradient @ right
        mean = left.mT @ mean @ right
    square = state["square"].lerp_(gradient.square(), 1 - MEMORY)
    step = mean / (square.sqrt() + 1e-8) * ((1 - MEMORY**count) ** 0.5 / (1 - MOMENTUM**count))
    return left @ step @ right.mT if is_matrix else step


def _basis(gradient: Tensor, state: dict[str, Any], side: str) -> Tensor:
    """The eigenvectors of one side's covariance. They come in rising order, so Adam's squares stay in step."""
    covariance = state.setdefault(f"{side}_covariance", gradient.new_zeros(*gradient.shape[:-1], gradient.shape[-2]))
    add_product = covariance.addmm_ if gradient.ndim == 2 else covariance.baddbmm_
    add_product(gradient, gradient.mT, beta=MEMORY, alpha=1 - MEMORY)
    if state["count"] % REFRESH == 1:
        state[side] = torch.linalg.eigh(covariance.double())[1].float()
    return state[side]
