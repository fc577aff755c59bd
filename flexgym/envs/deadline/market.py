"""DeadlineMarket-v0: the same consumers in every episode."""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from flexgym.core.game import Curve, n_agents, repeated
from flexgym.envs.deadline.mechanism import DeadlineMechanism, MechanismOptions, Types
from flexgym.markets.deadline import consumers
from flexgym.markets.deadline.consumers import UTILITIES
from flexgym.support.arrays import Matrix, Vector
from flexgym.support.schema import Amount, Positive, Schema


class Consumer(Schema):
    """One kind of agent of the game."""

    deadline: int = Field(ge=0)
    value: Amount = 0.25
    quantity: Positive = 10.0
    utility: consumers.Utility = "linear"


class DeadlineMarketOptions(MechanismOptions):
    consumers: list[Consumer] | None = Field(
        None,
        min_length=1,
        max_length=100,
        description=(
            "The kinds of consumer. Each has a `deadline`, and may set a `value` (0.25), a `quantity` "
            "(10) and a `utility` (`linear`). By default there is one kind for each deadline, whose value "
            "is 1.25 times the firm price."
        ),
    )
    n_agents: int | None = n_agents()
    max_order: Annotated[float, Field(ge=1, le=10)] | Literal["largest"] = Field(
        1.0,
        description="The most that a consumer may order, as a multiple of her quantity. With `largest`, which "
        "audits use, she may order as much as the kind with the largest quantity wants.",
    )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        for index, one in enumerate(self.consumers or ()):
            if one.deadline >= self.horizon:
                raise ValueError(
                    f"consumers[{index}].deadline is {one.deadline}, past the last step {self.horizon - 1}"
                )
        return self


class DeadlineMarket(DeadlineMechanism[DeadlineMarketOptions]):
    """## Description

    The agents are consumers, each of whom wants a quantity of energy by a deadline and orders an amount for each
    deadline. The supplier computes its menu of prices from the sum of the orders, and delivers to the earliest deadline
    first. Consumers who ordered for the same deadline share its deliveries in proportion to their orders. The same
    consumers play in every episode, whereas in DeadlineMarket-v1 they draw their types anew.

    Under the conditions of Theorem 3, ordering truthfully is a dominant strategy for price takers. When there are only
    a few agents, however, each of them can also move the menu. The reference is the greatest welfare, or a bound on
    that welfare where the theorem's conditions fail.

    ## Actions

    Entry k is a consumer's order for delivery by step k, as a share of the most that she may order, which is
    `max_order` times her quantity. A value of 0 or less orders nothing for that step. If the shares add up to more than
    1, they are scaled down so that they add up to 1.

    ## Observations

    A consumer sees only her own kind. For a central critic, `state()` joins all the observations and adds the mean
    supply of each step.

    ## Reward

    A consumer's reward is her utility, averaged over the episode's paths of supply, minus her payment.

    ## Episode

    An episode is one decision for the whole day. The paths of supply are real days that are drawn anew for each
    episode, and each path is scaled by its own lognormal factor.
    """

    Options = DeadlineMarketOptions
    audited: ClassVar = {"max_order": "largest"}  # Definition 2

    def __init__(self, options: DeadlineMarketOptions) -> None:
        super().__init__(options)
        steps = options.horizon
        kinds = options.consumers or [Consumer(deadline=step, value=1.25 * options.firm_price) for step in range(steps)]
        self.seat(kinds, options.n_agents)
        self.deadline = np.array([one.deadline for one in kinds])[self.kinds]
        self.value = np.array([one.value for one in kinds])[self.kinds]
        self.quantity = np.array([one.quantity for one in kinds])[self.kinds]
        self.utility = np.array([UTILITIES.index(one.utility) for one in kinds])[self.kinds]
        self.mean_quantity = self.quantity.mean()
        largest = options.max_order == "largest"
        self.reach = self.quantity.max() / self.quantity if largest else np.full(self.agents, options.max_order)
        dominant = all(consumers.truthful_is_dominant(one.utility, one.value, options.firm_price) for one in kinds)
        self.meet_demand(np.bincount(self.deadline, self.quantity, steps), dominant)
        self.observation_bound = self.show(self.first_types(1)).max()

    def first_types(self, size: int) -> Types:
        return repeated(Types(self.deadline[None], self.value[None], self.quantity[None]), size)

    def read_reach(self, observations: Matrix) -> Matrix:
        own = self.observation_layout.split(observations).quantity[:, None] * self.mean_quantity
        sizes, first = np.unique(self.quantity, return_index=True)
        return self.reach[first[np.abs(own - sizes).argmin(axis=1)], None]

    def space(self) -> str:
        most = self.options.max_order
        size = self.quantity.max()
        limit = f"{size:g} kWh, the largest kind's quantity" if most == "largest" else f"{most:g} times her quantity"
        return f"all bundles over the {self.action_size} deadlines of up to {limit}"

    def curve(self, agent: int) -> Curve:
        label = f"deadline named for her whole order (the true one is {self.deadline[agent]})"
        return Curve(label, np.arange(self.action_size, dtype=float), np.eye(self.action_size) / self.reach[agent])

    def starts(self, agent: int) -> Matrix:
        sizes = np.unique(np.r_[0, 0.5 / self.reach[agent], np.geomspace(1 / self.reach[agent], 1, 12)])
        return np.kron(sizes[:, None], np.eye(self.action_size))

    def rivals(self, agent: int) -> Curve:
        sizes = np.linspace(0, 1, 201)
        reports = sizes[:, None] * np.eye(self.action_size)[self.deadline[agent]] / self.reach[agent]
        return Curve("order at the true deadline", sizes, reports)

    def describe(self, agent: int, action: Vector) -> dict[str, Any]:
        truth = self.quantity[agent] * np.eye(self.action_size)[self.deadline[agent]]
        return {
            "unit": "kWh by each deadline",
            "report": self.quantity[agent] * self.bundles(action, agent),
            "truth": truth,
        }
