"""SOAP (Vyas et al., arXiv:2409.11321): Adam, run in the eigenbasis of each weight matrix's gradient covariances."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from flexgym.support.arrays import Singles
from flexgym.support.compiled.jit import kernel

MOMENTUM = 0.9
MEMORY = 0.99
REFRESH = 20
State = dict[str, Any]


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
                gradient = weights.grad
                if gradient is None:
                    continue
                state = self.state[weights]
                if not state:
                    state |= {"count": 0, "mean": torch.zeros_like(gradient), "square": torch.zeros_like(gradient)}
                state["count"] += 1
                if gradient.ndim == self.matrix_axes:
                    _step_matrix(weights, gradient, state, group["lr"])
                else:
                    _step_vector(weights, gradient, state, group["lr"])


def _step_vector(weights: Tensor, gradient: Tensor, state: State, rate: float) -> None:
    mean = state["mean"].lerp_(gradient, 1 - MOMENTUM)
    weights.sub_(_adam(gradient, mean, state), alpha=rate)


def _step_matrix(weights: Tensor, gradient: Tensor, state: State, rate: float) -> None:
    product = torch.mm if gradient.ndim == 2 else torch.bmm
    transposed = gradient.mT
    left = _basis(gradient, transposed, state, "left")
    right = _basis(transposed, gradient, state, "right")
    into_left = left.mT
    mean = state["mean"].lerp_(gradient, 1 - MOMENTUM)
    gradient = product(product(into_left, gradient), right)
    if state["count"] % REFRESH == 1 or "rotated_mean" not in state:
        state["rotated_mean"] = product(product(into_left, mean), right)
    else:  # the basis is the same, so two products can be saved
        state["rotated_mean"].lerp_(gradient, 1 - MOMENTUM)
    step = _adam(gradient, state["rotated_mean"], state)
    add_product = weights.addmm_ if gradient.ndim == 2 else weights.baddbmm_
    add_product(product(left, step), right.mT, alpha=-rate)


def _basis(gradient: Tensor, transposed: Tensor, state: State, side: str) -> Tensor:
    """The eigenvectors of one side's covariance. They come in rising order, so Adam's squares stay in step."""
    name = f"{side}_covariance"
    if name not in state:
        state[name] = gradient.new_zeros(*gradient.shape[:-1], gradient.shape[-2])
    covariance = state[name]
    add_product = covariance.addmm_ if gradient.ndim == 2 else covariance.baddbmm_
    add_product(gradient, transposed, beta=MEMORY, alpha=1 - MEMORY)
    if state["count"] % REFRESH == 1:
        state[side] = torch.linalg.eigh(covariance.double())[1].float()
    return state[side]


def _adam(gradient: Tensor, mean: Tensor, state: State) -> Tensor:
    """Count the gradient in the state's mean square, and return Adam's step."""
    count = state["count"]
    correction = (1 - MEMORY**count) ** 0.5 / (1 - MOMENTUM**count)
    return torch.from_numpy(_adam_step(gradient.numpy(), mean.numpy(), state["square"].numpy(), correction))


@kernel
def _adam_step(gradient: Singles, mean: Singles, square: Singles, correction: float) -> Singles:
    """One compiled pass, since for small arrays each call of torch costs more than its arithmetic."""
    square += np.float32(1 - MEMORY) * (gradient * gradient - square)
    return mean * np.float32(correction) / (np.sqrt(square) + np.float32(1e-8))
