"""Policies for like items and for independent learners, and the export of any trained policy to plain arrays."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import Tensor, nn

from flexgym.core.task import Items
from flexgym.support.arrays import Array


class Span(NamedTuple):
    """The action that an item must take, and the highest that is of use: each is linear in its features."""

    weight: list[list[float]]
    bias: list[float]


class SharedActor(nn.Module):
    """One small network acts for every item, given the item, the scene and the mean over all items.

    Idle items are skipped, which saves their time and keeps their noise out of the gradient.
    """

    def __init__(self, observations: int, actions: int, items: Items, wide: int, narrow: int) -> None:
        super().__init__()
        self.count, self.features, self.may_idle = items
        self.common = observations - self.count * self.features
        self.scene = nn.Linear(self.common, wide)
        self.scene_to_item = nn.Linear(wide, narrow)
        self.item = nn.Linear(self.features, narrow)
        self.second = nn.Linear(narrow, narrow)
        self.whole = nn.Linear(wide + narrow, wide)
        self.whole_to_item = nn.Linear(wide, narrow)
        self.item_action = nn.Linear(narrow, 1)
        self.common_action = nn.Linear(wide, actions - self.count) if actions > self.count else None
        for head in filter(None, (self.item_action, self.common_action)):
            head.weight.data *= 0.05
            head.bias.data.zero_()

    def forward(self, inputs: Tensor) -> Tensor:
        scene = self.scene(inputs[:, : self.common]).relu()
        items = inputs[:, self.common :].reshape(-1, self.count, self.features)
        row, item = ((items[..., 0] != 0) | (not self.may_idle)).nonzero(as_tuple=True)
        each = (self.item(items[row, item]) + self.scene_to_item(scene).index_select(0, row)).relu()
        mean = each.new_zeros(len(inputs), each.shape[1]).index_add(0, row, each) / self.count
        whole = self.whole(torch.cat([scene, mean], dim=1)).relu()
        own = self.item_action((self.second(each) + self.whole_to_item(whole).index_select(0, row)).relu())
        actions = own.new_zeros(len(inputs), self.count).index_put((row, item), own[:, 0])
        return actions if self.common_action is None else torch.cat([self.common_action(whole), actions], dim=1)


class SummedCritic(SharedActor):
    """A critic whose value is a sum over the items."""

    def forward(self, inputs: Tensor) -> Tensor:
        return super().forward(inputs).sum(dim=1, keepdim=True)

    def of_items(self, inputs: Tensor) -> Tensor:
        """A value for each item. All get a part of the common output, since an idle item may still earn or pay."""
        common, own = super().forward(inputs).split([1, self.count], dim=1)
        return own + common / math.sqrt(self.count)


class SharedPolicy(ActorCriticPolicy):
    """`SharedActor` for the mean action, beside the usual critic, or one that sums a value for each item."""

    def __init__(
        self,
        *args: Any,
        items: Items,
        widths: tuple[int, int],
        summed: bool = False,
        span: Span | None = None,
        **kwargs: Any,
    ) -> None:
        self.items = items
        self.widths = widths
        self.summed = summed
        self.span = span
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Any) -> None:
        super()._build(lr_schedule)
        # The actor's extractor has no layers, so the action net sees the observation itself.
        sizes = (self.features_dim, len(self.log_std), self.items, *self.widths)
        self.action_net = SpannedActor(self.span, *sizes) if self.span else SharedActor(*sizes)
        if self.summed:
            self.value_net = SummedCritic(self.features_dim, self.items.number + 1, self.items, *self.widths)  # type: ignore[assignment]
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]


class SpannedActor(SharedActor):
    """It chooses a share of the way from what each item must take to the most that it may."""

    def __init__(self, span: Span, *sizes: Any) -> None:
        super().__init__(*sizes)
        self.span = span

    def forward(self, inputs: Tensor, span: Span | None = None) -> Tensor:
        weight, bias = map(torch.tensor, span or self.span)
        items = inputs[:, self.common :].reshape(-1, self.count, self.features)
        low, high = nn.functional.linear(items, weight, bias).clamp(-1, 1).unbind(dim=2)
        return low.lerp(high, super().forward(inputs).sigmoid())


class SeatedMlp(nn.Module):
    """A network for each agent of a game, all in one batched product. Rows are whole markets, agent by agent."""

    def __init__(self, agents: int, sizes: list[int]) -> None:
        super().__init__()
        self.weights = nn.ParameterList()
        self.biases = nn.ParameterList()
        for layer, (inputs, outputs) in enumerate(pairwise(sizes), 2):
            gain = 0.01 if layer == len(sizes) else 2**0.5  # as Stable-Baselines3 begins an actor
            own = [nn.init.orthogonal_(torch.empty(outputs, inputs), gain) for _ in range(agents)]
            self.weights.append(torch.stack(own))
            self.biases.append(torch.zeros(agents, outputs))

    def forward(self, inputs: Tensor) -> Tensor:
        values = inputs.view(-1, len(self.biases[0]), inputs.shape[1]).transpose(0, 1)
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            values = torch.baddbmm(bias[:, None], values.relu() if layer else values, weight.mT)
        return values.transpose(0, 1).flatten(0, 1)


class IndependentPolicy(ActorCriticPolicy):
    """No weight is shared between agents, in the actors or in the critics."""

    def __init__(self, *args: Any, agents: int, hidden: list[int], **kwargs: Any) -> None:
        self.agents = agents
        self.hidden = hidden
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Any) -> None:
        super()._build(lr_schedule)
        self.action_net = SeatedMlp(self.agents, [self.features_dim, *self.hidden, len(self.log_std)])
        self.value_net = SeatedMlp(self.agents, [self.features_dim, *self.hidden, 1])  # type: ignore[assignment]
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]


def export(policy: Any) -> dict[str, Array]:
    """The actor's weights, named as `flexgym.baselines.agent.Agent` expects."""
    if isinstance(seated := getattr(policy, "action_net", None), SeatedMlp):
        arrays = {}
        for layer, (weight, bias) in enumerate(zip(seated.weights, seated.biases, strict=True)):
            arrays[f"{layer}.weight"] = weight.detach().numpy().copy()
            arrays[f"{layer}.bias"] = bias.detach().numpy().copy()
        return arrays
    if isinstance(policy, SharedPolicy):
        actor: nn.Module = policy.action_net
    else:
        nets = [policy.actor] if hasattr(policy, "actor") else [policy.mlp_extractor.policy_net, policy.action_net]
        modules = [(name, module) for net in nets for name, module in net.named_modules()]
        actor = nn.Sequential(
            *(module for name, module in modules if isinstance(module, nn.Linear) and name != "log_std")
        )
    return {name: tensor.detach().cpu().numpy().copy() for name, tensor in actor.state_dict().items()}
