"""A ReLU network as a single step of autograd.

In a small network, torch's separate passes for the biases, the ReLUs and their gradients take half as long as the
matrix products. Here each layer has one compiled pass beside its products, in either direction.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from flexgym.support.arrays import Singles
from flexgym.support.compiled.jit import loop


class FusedMlp:
    """Computes what these layers do with a ReLU between each two, and gives their parameters the same gradients."""

    def __init__(self, layers: Sequence[nn.Linear]) -> None:
        self.parameters = [one for layer in layers for one in (layer.weight, layer.bias)]

    def __call__(self, inputs: Tensor) -> Tensor:
        if torch.is_grad_enabled():
            return _Passes.apply(inputs, *self.parameters)
        return _activations(inputs, self.parameters)[-1]


class _Passes(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, inputs: Tensor, *parameters: Tensor) -> Tensor:
        *context.inputs, outputs = _activations(inputs, parameters)
        context.weights = parameters[::2]
        return outputs

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        gradient = gradients[0]
        by_bias = gradient.sum(dim=0)
        found: list[Tensor] = []
        for layer in reversed(range(len(context.weights))):
            inputs = context.inputs[layer]
            found = [torch.mm(gradient.mT, inputs), by_bias, *found]
            if layer:
                gradient = torch.mm(gradient, context.weights[layer])
                by_bias = torch.zeros(gradient.shape[1])
                _back_through_relu(gradient.numpy(), inputs.numpy(), by_bias.numpy())
        return None, *found  # nothing is learnt from the gradient by the observations


def _activations(inputs: Tensor, parameters: Sequence[Tensor]) -> list[Tensor]:
    """The inputs of every layer, and then the outputs of the last. Autograd must be off."""
    values = [inputs]
    for index in range(0, len(parameters), 2):
        weight, bias = parameters[index : index + 2]
        values.append(torch.mm(values[-1], weight.mT))
        is_last = index == len(parameters) - 2
        _add_bias(values[-1].numpy(), bias.numpy(), -np.inf if is_last else 0.0)
    return values


@loop
def _add_bias(values: Singles, bias: Singles, floor: float) -> None:
    least = np.float32(floor)
    for row in range(values.shape[0]):
        for unit in range(values.shape[1]):
            value = values[row, unit] + bias[unit]
            values[row, unit] = least if value < least else value


@loop
def _back_through_relu(gradient: Singles, outputs: Singles, by_bias: Singles) -> None:
    """Zero the gradient where the ReLU gave 0, and add its rows to the gradient by the bias."""
    for row in range(gradient.shape[0]):
        for unit in range(gradient.shape[1]):
            passed = gradient[row, unit] * np.float32(outputs[row, unit] > 0)
            gradient[row, unit] = passed
            by_bias[unit] += passed
