"""The forward and backward passes of paired PPO's networks.

In a small network, autograd and torch's separate passes for the biases and the ReLUs take half as long as the matrix
products. So a plain ReLU network is differentiated by hand, with one compiled pass beside each layer's products.
"""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from flexgym.support.arrays import Singles
from flexgym.support.compiled.jit import loop


class ByAutograd:
    """Any network."""

    def __init__(self, network: Callable[[Tensor], Tensor]) -> None:
        self.network = network

    def forward(self, inputs: Tensor) -> Tensor:
        self._outputs = self.network(inputs)
        return self._outputs.detach()

    def backward(self, gradient: Tensor) -> None:
        """Give the parameters their gradients, from the gradient by the last call's outputs."""
        self._outputs.backward(gradient)


class FusedMlp:
    """Linear layers with a ReLU between each two. The methods are those of `ByAutograd`."""

    def __init__(self, layers: Sequence[nn.Linear]) -> None:
        self.parameters = [(layer.weight, layer.bias) for layer in layers]

    def forward(self, inputs: Tensor) -> Tensor:
        self._inputs = []  # of each layer
        values = inputs
        for number, (weight, bias) in enumerate(self.parameters, 1):
            self._inputs.append(values)
            values = torch.mm(values, weight.data.mT)
            _add_bias(values.numpy(), bias.data.numpy(), 0.0 if number < len(self.parameters) else -np.inf)
        return values

    def backward(self, gradient: Tensor) -> None:
        by_bias = gradient.sum(dim=0)
        for weight, bias in reversed(self.parameters):
            inputs = self._inputs.pop()
            weight.grad = torch.mm(gradient.mT, inputs)
            bias.grad = by_bias
            if self._inputs:
                gradient = torch.mm(gradient, weight.data)
                by_bias = torch.zeros(gradient.shape[1])
                _back_through_relu(gradient.numpy(), inputs.numpy(), by_bias.numpy())


def passes_of(hidden: nn.Sequential, head: nn.Module) -> ByAutograd | FusedMlp:
    """A shared network, and the networks of independent learners, lie wholly in the policy's head."""
    if not isinstance(head, nn.Linear):
        return ByAutograd(head)
    return FusedMlp([*(layer for layer in hidden if isinstance(layer, nn.Linear)), head])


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
