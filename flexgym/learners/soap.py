"""SOAP (Vyas et al., arXiv:2409.11321): Adam, run in the eigenbasis of each weight matrix's gradient covariances."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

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
            if weights := [one for one in group["params"] if one.grad is not None]:
                torch._foreach_sub_(weights, self._directions(weights), alpha=group["lr"])

    def _directions(self, weights: list[Tensor]) -> list[Tensor]:
        """Adam's steps. Each `_foreach` call serves all parameters, since for small ones a call is most of the cost."""
        gradients: list[Any] = [one.grad for one in weights]
        states = [self._advanced(one, gradient) for one, gradient in zip(weights, gradients, strict=True)]
        means = [state["mean"] for state in states]
        squares = [state["square"] for state in states]
        torch._foreach_lerp_(means, gradients, 1 - MOMENTUM)

        rotated = [_into_basis(gradient, state) for gradient, state in zip(gradients, states, strict=True)]
        torch._foreach_lerp_(squares, torch._foreach_mul(rotated, rotated), 1 - MEMORY)
        sizes = torch._foreach_sqrt(squares)
        torch._foreach_add_(sizes, 1e-8)
        steps = torch._foreach_div([_into_basis(state["mean"], state) for state in states], sizes)
        torch._foreach_mul_(steps, [_bias_correction(state["count"]) for state in states])
        return [_out_of_basis(step, state) for step, state in zip(steps, states, strict=True)]

    def _advanced(self, weights: Tensor, gradient: Tensor) -> State:
        """A parameter's state, with this gradient counted in its covariances."""
        state = self.state[weights]
        if not state:
            state |= {"count": 0, "mean": torch.zeros_like(gradient), "square": torch.zeros_like(gradient)}
        state["count"] += 1
        if weights.ndim == self.matrix_axes:
            transposed = gradient.mT
            _update_basis(gradient, transposed, state, "left")
            _update_basis(transposed, gradient, state, "right")
        return state


def _update_basis(gradient: Tensor, transposed: Tensor, state: State, side: str) -> None:
    """The eigenvectors of one side's covariance. They come in rising order, so Adam's squares stay in step."""
    name = f"{side}_covariance"
    if name not in state:
        state[name] = gradient.new_zeros(*gradient.shape[:-1], gradient.shape[-2])
    covariance = state[name]
    add_product = covariance.addmm_ if gradient.ndim == 2 else covariance.baddbmm_
    add_product(gradient, transposed, beta=MEMORY, alpha=1 - MEMORY)
    if state["count"] % REFRESH == 1:
        state[side] = torch.linalg.eigh(covariance.double())[1].float()


def _into_basis(values: Tensor, state: State) -> Tensor:
    return state["left"].mT @ values @ state["right"] if "left" in state else values


def _out_of_basis(values: Tensor, state: State) -> Tensor:
    return state["left"] @ values @ state["right"].mT if "left" in state else values


def _bias_correction(count: int) -> float:
    return (1 - MEMORY**count) ** 0.5 / (1 - MOMENTUM**count)
