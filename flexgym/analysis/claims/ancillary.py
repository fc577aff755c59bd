"""Tsitsiklis and Xu: Example 1, Theorems 1 and 2, and the surge of section 7."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import binom

from flexgym.analysis.claims.findings import ROUNDING, Claim, Findings
from flexgym.core.chart import COLOURS
from flexgym.markets.ancillary import problem
from flexgym.markets.ancillary import tree as trees
from flexgym.markets.ancillary.model import Consumer, Costs, Deferrable, Elastic, RampMarket, Tree
from flexgym.report.page import plot

STEPS = 5
SURGE = 12
SIZES = np.array([2, 5, 10, 20, 50, 100, 1000])
CROWDS = np.array([2, 8, 32])
COSTS = Costs(0.5, 1.0, 1.0)


def _market(generator: np.random.Generator) -> RampMarket:
    """Both kinds' utilities depend on the weather."""
    elastic = Elastic(share=0.5, max_power=4.0, value=generator.uniform(4, 8, (STEPS, 2)), curvature=1.5)
    car = Deferrable(share=0.5, max_power=2.0, energy=5.0, deadline=STEPS - 2, value=[8.0, 5.0], curvature=0.5)
    weather = np.array([[0.7, 0.3], [0.4, 0.6]])
    residual = generator.uniform(0, 2, (STEPS, 2))
    return RampMarket((elastic, car), COSTS, weather, 0, residual, 2.0)


def example(generator: np.random.Generator) -> Findings:
    consumer = Elastic(share=1.0, max_power=10.0, value=np.array([4.0, 9.0]), curvature=1.0)
    market = RampMarket((consumer,), COSTS, np.ones((1, 1)), 0, np.zeros((2, 1)), 0.0)
    tree = market.tree()
    for _ in range(30):  # the example has no ramp into step 0, so the demand before it follows the first
        best = problem.on_grid(market, tree, with_q=True)
        market = replace(market, initial_net_demand=best.draws[0, 0])
    p, _, q = market.prices(tree, best.draws[0])
    price = consumer.value[0] - best.draws[0, 0]
    ours = f"The efficient price is {{:.3f}}. Marginal cost is {p[0]:.3f}, and q is {q[1]:.3f}."
    claim = "The efficient first price is not the marginal cost: it takes off the next ramp's."
    holds = abs(price - p[0] - q[1]) <= 100 * ROUNDING < abs(q[1])
    return Findings([Claim.theorem("Example 1", claim, ours, price, holds)])


def theorems(generator: np.random.Generator) -> Findings:
    market = _market(generator)
    tree = market.tree()
    alone = replace(market, consumers=market.consumers[:1])
    planned = alone.welfare(tree, trees.oblivious_equilibrium(alone, tree)[0])
    gap = abs(problem.on_grid(alone, tree, with_q=True).welfare - planned)
    draws = trees.oblivious_equilibrium(market, tree)[0]
    net = market.net_demand(tree, draws)

    def gain(n: float) -> float:
        gains = []
        for consumer, own in zip(market.consumers, draws, strict=True):
            other = trees.best_deviation(market, tree, consumer, net - own / n, n, with_q=True)
            usual = trees.payoff(market, tree, consumer, own, net, True)
            gains.append(trees.payoff(market, tree, consumer, other, net + (other - own) / n, True) - usual)
        return max(gains)

    def loss(elastic: float) -> float:
        """Where that share of the consumers turns out to be elastic, and all keep to the equilibrium's strategy."""
        kinds = (
            one.model_copy(update={"share": share})
            for one, share in zip(market.consumers, (elastic, 1 - elastic), strict=True)
        )
        drawn = replace(market, consumers=tuple(kinds))
        return drawn.welfare(tree, trees.oblivious_equilibrium(drawn, tree)[0]) - drawn.welfare(tree, strategy)

    # The strategy is each kind's own best answer to the equilibrium's prices, as far as that is unique.
    strategy = np.array([trees.best_deviation(market, tree, market.consumers[0], net, np.inf, with_q=True), draws[1]])
    gains = [gain(n) for n in SIZES]
    taker = max(gain(np.inf), 0)
    by_share = [loss(count / CROWDS[-1]) for count in range(CROWDS[-1] + 1)]
    losses = [binom.pmf(np.arange(n + 1), n, 0.5) @ by_share[:: CROWDS[-1] // n] for n in CROWDS]
    claims = [
        Claim.theorem(
            "Theorem 1",
            "What one of n consumers gains by deviating vanishes as n grows.",
            f"She gains {gains[0]:.2g} at n = 2, and {{:.1g}} at n = 1,000.",
            gains[-1],
            (np.diff(gains) < 0).all() and gains[-1] < gains[0] / 100,
        ),
        Claim.theorem(
            "Theorem 2(a)",
            "The equilibrium under p + w + q has the greatest welfare.",
            "Found from the consumers' own conditions, it is off the planner's optimum by {:.1g}.",
            gap,
            gap <= 100 * ROUNDING,
        ),
        Claim.theorem(
            "Theorem 2(a)",
            "The optimum is such an equilibrium, with deferrable consumers too.",
            "At its prices, a price taker's best deviation gains {:.1g}.",
            taker,
            taker <= 10 * ROUNDING,
        ),
        Claim.theorem(
            "Theorem 2(b)",
            "With n consumers of random kinds, its strategy comes as near as one likes to the greatest welfare.",
            f"A planner who knows the kinds gains {losses[0]:.2g} a head at n = 2, and {{:.2g}} at n = {CROWDS[-1]}.",
            losses[-1],
            0 <= losses[-1] < 2 * losses[0] * CROWDS[0] / CROWDS[-1],
        ),
    ]
    labels: dict[str, Any] = {"xlabel": "consumers n", "ylabel": "money a head", "xscale": "log", "yscale": "log"}
    with plot("The dynamic oblivious equilibrium among n consumers.", **labels) as shown:
        shown.axes.plot(SIZES, gains, color=COLOURS[0], marker="o", label="gain from deviating")
        shown.axes.plot(CROWDS, losses, color=COLOURS[2], marker="o", label="welfare lost")
        shown.legend()
    return Findings(claims, [shown])


class Effect(NamedTuple):
    """What charging q changes, as shares, and the q of the last step."""

    welfare: float
    peak: float
    last_q: float


def surge(generator: np.random.Generator) -> Findings:
    residual = np.where(np.arange(SURGE) < SURGE - 1, 1.0, 3.0)[:, None]
    tree = Tree.line(np.zeros(SURGE, np.int64))
    populations: dict[str, Consumer] = {
        "can shift": Deferrable(
            share=1.0, max_power=4.0, energy=2.0 * SURGE, deadline=SURGE - 1, value=10.0, curvature=0.05
        ),
        "cannot shift": Elastic(share=1.0, max_power=4.0, value=np.full(SURGE, 6.0), curvature=1.5),
    }
    found = []
    caption = "Net demand when the fixed load triples at the last step."
    with plot(caption, xlabel="step", ylabel="net demand") as shown:
        for (kind, consumer), colour in zip(populations.items(), COLOURS, strict=False):
            market = RampMarket((consumer,), COSTS._replace(ramp_up=3.0), np.ones((1, 1)), 0, residual, 3.0)
            ramp, marginal = problem.on_tree(market, tree)
            nets = [market.net_demand(tree, one.draws) for one in (ramp, marginal)]
            _, _, q = market.prices(tree, nets[0])
            found.append(Effect(ramp.welfare / marginal.welfare - 1, nets[0].max() / nets[1].max() - 1, q[-1]))
            shown.axes.plot(nets[0], color=colour, label=f"{kind}, p + w + q")
            shown.axes.plot(nets[1], color=colour, linestyle="--", label=f"{kind}, p + w")
        shown.legend(2)
    shifting, fixed = found
    claims = [
        Claim.experiment(
            "Section 7",
            "Demand just before the surge meets a negative q.",
            "It is {:.3f}.",
            shifting.last_q,
            shifting.last_q < -ROUNDING,
        ),
        Claim.experiment(
            "Section 7",
            "The peak is lower than under marginal-cost prices.",
            f"With load that can shift: {{:+.2%}}. With load that cannot, of which the paper says nothing: "
            f"{fixed.peak:+.2%}.",
            shifting.peak,
            shifting.peak < -ROUNDING,
        ),
        Claim.measure(
            "Section 7",
            "Welfare is higher.",
            f"An optimum cannot be lower, so only the size tells: {{:+.2%}} with load that can shift, and "
            f"{fixed.welfare:+.2%} without.",
            shifting.welfare,
        ),
    ]
    note = (
        "The paper's numerical appendix was not available to us. The surge has our own figures, and tests directions."
    )
    return Findings(claims, [shown], [note])


CHECKS = (example, theorems, surge)
