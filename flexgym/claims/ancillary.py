"""Tsitsiklis and Xu: Example 1, Theorems 1 and 2, and the day with a surge."""

from dataclasses import replace
from typing import Any

import numpy as np

from flexgym.claims import ROUNDING, Claim, Findings
from flexgym.core.chart import COLOURS
from flexgym.markets.ancillary.model import Costs, Deferrable, Elastic, RampMarket, Tree
from flexgym.markets.ancillary.problem import on_grid, on_tree
from flexgym.markets.ancillary.tree import best_deviation, payoff
from flexgym.report.page import Plot, plot

STAGES, SURGE = 6, 24
SIZES = np.array([2, 5, 10, 20, 50, 100, 1000])
COSTS = Costs(0.5, 1.0, 1.0)


def findings(generator: np.random.Generator) -> Findings:
    elastic = Elastic(share=0.5, max_power=4.0, value=generator.uniform(4, 8, STAGES), curvature=1.5)
    car = Deferrable(share=0.5, max_power=2.0, energy=5.0, deadline=STAGES - 2, value=8.0, curvature=0.5)
    market = RampMarket(
        (elastic, car), COSTS, np.array([[0.7, 0.3], [0.4, 0.6]]), 0, generator.uniform(0, 2, (STAGES, 2)), 2.0
    )
    tree, alone = market.tree(), replace(market, consumers=(elastic,))
    gap = abs(on_grid(alone, tree, with_q=True).welfare - on_tree(alone, tree)[0].welfare)
    draws = on_tree(market, tree)[0].draws
    net = market.net_demand(tree, draws)

    def gain(n: float) -> float:
        gains = []
        for consumer, own in zip(market.consumers, draws, strict=True):
            other = best_deviation(market, tree, consumer, net - own / n, n, with_q=True)
            gains.append(
                payoff(market, tree, consumer, other, net + (other - own) / n, True)
                - payoff(market, tree, consumer, own, net, True)
            )
        return max(gains)

    gains, taker = [gain(n) for n in SIZES], max(gain(np.inf), 0)
    surge, surge_plot = _surge()
    claims = [
        _example(),
        Claim.theorem(
            "Theorem 1",
            "What one of n consumers gains by deviating vanishes as n grows.",
            f"She gains {gains[0]:.2g} at n = 2, and {{:.1g}} at n = 1,000.",
            gains[-1],
            (np.diff(gains) < 0).all() and gains[-1] < gains[0] / 100,
        ),
        Claim.theorem(
            "Theorem 2",
            "The equilibrium under p + w + q has the greatest welfare.",
            "Found from the consumers' own conditions, it is off the planner's optimum by {:.1g}.",
            gap,
            gap <= 100 * ROUNDING,
        ),
        Claim.theorem(
            "Theorem 2",
            "The optimum is such an equilibrium, with deferrable consumers too.",
            "At its prices, a price taker's best deviation gains {:.1g}.",
            taker,
            taker <= 10 * ROUNDING,
        ),
        *surge,
    ]
    labels: dict[str, Any] = {
        "xlabel": "consumers n",
        "ylabel": "gain from deviating",
        "xscale": "log",
        "yscale": "log",
    }
    with plot("The exact best deviation from the dynamic oblivious equilibrium.", **labels) as shown:
        shown.axes.plot(SIZES, gains, color=COLOURS[0], marker="o")
    note = (
        "The paper's numerical appendix was not available to us. The surge is our own example, and tests only "
        "the direction of its findings."
    )
    return Findings(claims, [surge_plot, shown], [note])


def _example() -> Claim:
    consumer = Elastic(share=1.0, max_power=10.0, value=np.array([4.0, 9.0]), curvature=1.0)
    market = RampMarket((consumer,), COSTS, np.ones((1, 1)), 0, np.zeros((2, 1)), 0.0)
    tree = market.tree()
    for _ in range(30):  # the example has no ramp into stage 0, so the demand before it follows the first
        best = on_grid(market, tree, with_q=True)
        market = replace(market, initial_net_demand=best.draws[0, 0])
    p, _, q = market.prices(tree, best.draws[0])
    price = consumer.value[0] - best.draws[0, 0]
    ours = f"The efficient price is {{:.3f}}. Marginal cost is {p[0]:.3f}, and q is {q[1]:.3f}."
    holds = abs(price - p[0] - q[1]) <= 100 * ROUNDING < abs(q[1])
    return Claim.theorem(
        "Example 1",
        "The efficient first price is not the marginal cost: it takes off the next ramp's.",
        ours,
        price,
        holds,
    )


def _surge() -> tuple[list[Claim], Plot]:
    """The fixed load triples over the last four stages."""
    residual, tree = np.where(np.arange(SURGE) < SURGE - 4, 1.0, 3.0)[:, None], Tree.line(np.zeros(SURGE, np.int64))
    populations: dict[str, Any] = {
        "deferrable": Deferrable(
            share=1.0, max_power=4.0, energy=2.0 * SURGE, deadline=SURGE - 1, value=10.0, curvature=0.05
        ),
        "elastic": Elastic(share=1.0, max_power=4.0, value=np.full(SURGE, 6.0), curvature=1.5),
    }
    claims = []
    with plot(
        "Net demand on a day whose fixed load triples for the last four stages.", xlabel="stage", ylabel="net demand"
    ) as shown:
        for (kind, consumer), colour in zip(populations.items(), COLOURS, strict=False):
            market = RampMarket((consumer,), COSTS._replace(ramp_up=3.0), np.ones((1, 1)), 0, residual, 3.0)
            ramp, marginal = on_tree(market, tree)
            nets = [market.net_demand(tree, found.draws) for found in (ramp, marginal)]
            better, peak = ramp.welfare / marginal.welfare - 1, nets[0].max() / nets[1].max() - 1
            claims += [
                Claim.experiment(
                    "Surge",
                    "Welfare is higher than under marginal-cost prices.",
                    f"With {kind} consumers: {{:+.2%}}.",
                    better,
                    better > 0,
                ),
                Claim.experiment("Surge", "The peak is lower.", f"With {kind} consumers: {{:+.2%}}.", peak, peak < 0),
            ]
            shown.axes.plot(nets[0], color=colour, label=f"{kind}, p + w + q")
            shown.axes.plot(nets[1], color=colour, linestyle="--", label=f"{kind}, p + w")
        shown.legend(2)
    return claims, shown
