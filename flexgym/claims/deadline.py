"""Bitar and Xu: Theorems 1 to 3, Corollary 1 and Remark 3."""

import numpy as np

from flexgym.arrays import Matrix, Vector
from flexgym.claims import ROUNDING, Claim, Findings
from flexgym.claims.hindsight import least_purchase
from flexgym.core.chart import COLOURS
from flexgym.data.profiles import bundled
from flexgym.markets.deadline import consumers
from flexgym.markets.deadline.supplier import marginal_prices, purchases
from flexgym.report.page import Plot, plot

PERIODS, TRIES = 12, 300


def findings(generator: np.random.Generator) -> Findings:
    """The firm price is 1 throughout."""
    supply = bundled("mixed").resample(PERIODS)
    supply *= 1.5 / supply.mean()
    demand = generator.uniform(0.2, 1.8, PERIODS) * np.linspace(1.3, 0.4, PERIODS)
    menu = marginal_prices(demand, supply, 1.0)

    def cost(bundle: Vector) -> float:
        return purchases(bundle, supply).sum(axis=1).mean()

    hindsight = [least_purchase(np.arange(1, PERIODS + 1), demand, demand, path) for path in supply]
    excess = np.abs(purchases(demand, supply).sum(axis=1) - hindsight).max()
    slopes = np.array([(cost(demand + step) - cost(demand)) / 1e-7 for step in 1e-7 * np.eye(PERIODS)])
    others = (demand + generator.normal(0, 1, (TRIES, PERIODS)) * np.geomspace(1e-3, 1, TRIES)[:, None]).clip(min=0)
    profit = max(menu @ (other - demand) - cost(other) + cost(demand) for other in others)
    values = generator.uniform(1, 2, PERIODS)
    welfare = max(_utility(values, demand, other) - cost(other) for other in others) - (values @ demand - cost(demand))
    lie = max(_best_lie(generator, supply) for _ in range(40))
    low_value, low_plot = _low_value(generator)
    split, whole = _concave(demand, supply, menu)
    error = np.abs(slopes - menu).max()
    claims = [
        Claim.theorem(
            "Theorem 1",
            "EDF has the least expected cost.",
            "Off the hindsight optimum by at most {:.1g}, on 366 real days.",
            excess,
            excess <= ROUNDING,
        ),
        Claim.theorem(
            "Theorem 2",
            "The menu of eq. 14 is the marginal cost, and falls with the deadline.",
            "Off the slope of the expected cost by at most {:.1g}.",
            error,
            error <= ROUNDING and (np.diff(menu) <= 0).all(),
        ),
        Claim.theorem(
            "Theorem 2",
            "At that menu, the demand is the supplier's most profitable bundle.",
            f"The best of {TRIES} others gains {{:.1g}}.",
            profit,
            profit <= ROUNDING,
        ),
        Claim.theorem(
            "Theorem 3",
            "With R at least c0, no lie pays.",
            f"The best of {TRIES} lies, for each of 4 utilities in 40 markets, gains {{:.1g}}.",
            lie,
            lie <= ROUNDING,
        ),
        Claim.theorem(
            "Corollary 1",
            "The equilibrium has the greatest welfare.",
            f"The best of {TRIES} other bundles gains {{:.1g}}.",
            float(welfare),
            welfare <= ROUNDING,
        ),
        Claim.theorem(
            "Remark 3",
            "With R below c0, a lie can pay.",
            "At R = 0.4, naming a later deadline gains {:.3f}.",
            low_value,
            low_value > ROUNDING,
        ),
        Claim.theorem(
            "Remark 3",
            "With a concave utility, a lie can pay.",
            f"At R = 1, shrinking or splitting the order gains {{:.3f}}. Moving it whole gains {whole:.1g}.",
            split,
            split > ROUNDING,
        ),
    ]
    with plot(
        "The menu on real solar and wind days, and the slope of the expected cost.",
        xlabel="deadline",
        ylabel="price, in firm prices",
    ) as shown:
        shown.axes.plot(menu, color=COLOURS[0], label="eq. 14")
        shown.axes.plot(slopes, "o", color=COLOURS[1], label="finite difference")
        shown.legend()
    return Findings(claims, [shown, low_plot])


def _utility(values: Vector, wanted: Vector, bundle: Vector) -> float:
    """The most that a bundle is worth to linear consumers: the keenest first, each from the latest energy in time."""
    left, total = bundle.copy(), 0.0
    for deadline in np.argsort(-values):
        ahead = left[deadline::-1]
        taken = np.clip(wanted[deadline] - (ahead.cumsum() - ahead), 0, ahead)
        ahead -= taken
        total += values[deadline] * taken.sum()
    return total


def _best_lie(generator: np.random.Generator, supply: Matrix) -> float:
    demand = generator.uniform(0, 2, PERIODS) * (generator.random(PERIODS) < 0.8)
    deadline = int(generator.integers(PERIODS))
    menu, shares = marginal_prices(demand, supply, 1.0), consumers.early_shares(demand, supply, deadline)
    count = TRIES - PERIODS
    lies = np.vstack(
        [np.eye(PERIODS), generator.dirichlet(np.full(PERIODS, 0.2), count) * generator.uniform(0, 2, (count, 1))]
    )
    utilities = (consumers.LINEAR, consumers.ALL_OR_NOTHING, consumers.STAIRCASE, consumers.CONVEX)
    return max(consumers.satisfactions(one, shares, lie).mean() - menu @ lie for one in utilities for lie in lies) - (
        1 - menu[deadline]
    )


def _low_value(generator: np.random.Generator) -> tuple[float, Plot]:
    demand, supply = np.array([2.0, 1.0]), generator.exponential([3, 8], (200_000, 2))
    menu, in_time = marginal_prices(demand, supply, 1.0), consumers.early_shares(demand, supply, 0)[:, 1].mean()
    values = np.linspace(0, 1.5, 16)
    caption = (
        "Two periods, demand (2, 1), exponential supplies of mean 3 and 8. A consumer's true deadline is period 0."
    )
    with plot(caption, xlabel="her value R, in firm prices", ylabel="payoff") as shown:
        shown.axes.plot(values, values - menu[0], color=COLOURS[0], label="names period 0")
        shown.axes.plot(values, values * in_time - menu[1], color=COLOURS[2], label="names period 1")
        shown.axes.axvline(1, color=COLOURS[5], linestyle=":", label="R = c0")
        shown.legend()
    return 0.4 * in_time - menu[1] - (0.4 - menu[0]), shown


def _concave(demand: Vector, supply: Matrix, menu: Vector) -> tuple[float, float]:
    shares = consumers.early_shares(demand, supply, 2)

    def gain(bundle: Vector) -> float:
        return consumers.satisfactions(consumers.CONCAVE, shares, bundle).mean() - menu @ bundle - (1 - menu[2])

    return gain(consumers.best_bundle(consumers.CONCAVE, 1.0, shares, menu, 2)), max(map(gain, np.eye(PERIODS)))
