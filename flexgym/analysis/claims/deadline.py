"""Bitar and Xu: Theorems 1 to 3, Corollary 1 and Remark 3. The firm price is 1 throughout."""

import numpy as np

from flexgym.analysis.claims.findings import ROUNDING, Claim, Findings
from flexgym.analysis.claims.hindsight import least_purchase
from flexgym.core.chart import COLOURS
from flexgym.data.profiles import bundled
from flexgym.markets.deadline import consumers, supplier
from flexgym.report.page import plot
from flexgym.support.arrays import Matrix, Vector

STEPS = 12
TRIES = 300


def _real_days(steps: int, mean: float) -> Matrix:
    supply = bundled("mixed").resample(steps)
    return supply * (mean / supply.mean())


def supply_side(generator: np.random.Generator) -> Findings:
    supply = _real_days(STEPS, 1.5)
    demand = generator.uniform(0.2, 1.8, STEPS) * np.linspace(1.3, 0.4, STEPS)
    menu = supplier.marginal_prices(demand, supply, 1.0)

    def cost(bundle: Vector) -> float:
        return supplier.purchases(bundle, supply).sum(axis=1).mean()

    hindsight = [least_purchase(np.arange(1, STEPS + 1), demand, demand, path) for path in supply]
    excess = np.abs(supplier.purchases(demand, supply).sum(axis=1) - hindsight).max()
    slopes = np.array([(cost(demand + nudge) - cost(demand)) / 1e-7 for nudge in 1e-7 * np.eye(STEPS)])
    distances = np.geomspace(1e-3, 1, TRIES)[:, None]
    others = (demand + generator.normal(0, 1, (TRIES, STEPS)) * distances).clip(min=0)
    profit = max(menu @ (other - demand) - cost(other) + cost(demand) for other in others)
    # Each class orders what is best for it at the menu: by Theorem 3, all that it wants at its own deadline.
    values = generator.uniform(1, 2, STEPS)
    orders = np.zeros(STEPS)
    for deadline in range(STEPS):
        shares = consumers.early_shares(demand, supply, deadline)
        orders += demand[deadline] * consumers.best_bundle(consumers.LINEAR, values[deadline], shares, menu, deadline)
    welfare = max(_utility(values, demand, one) - cost(one) for one in others)
    welfare -= _utility(values, demand, orders) - cost(orders)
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
            "Corollary 1",
            "What consumers order at that menu has the greatest welfare.",
            f"The best of {TRIES} other bundles gains {{:.1g}}.",
            float(welfare),
            welfare <= ROUNDING,
        ),
    ]
    caption = "The menu on real solar and wind days, and the slope of the expected cost."
    with plot(caption, xlabel="deadline", ylabel="price, in firm prices") as shown:
        shown.axes.plot(menu, color=COLOURS[0], label="eq. 14")
        shown.axes.plot(slopes, "o", color=COLOURS[1], label="finite difference")
        shown.legend()
    return Findings(claims, [shown])


def _utility(values: Vector, wanted: Vector, bundle: Vector) -> float:
    """The most that a bundle is worth to linear consumers: the keenest first, each from the latest energy in time."""
    left = bundle.copy()
    total = 0.0
    for deadline in np.argsort(-values):
        ahead = left[deadline::-1]
        taken = np.clip(wanted[deadline] - (ahead.cumsum() - ahead), 0, ahead)
        ahead -= taken
        total += values[deadline] * taken.sum()
    return total


def truthfulness(generator: np.random.Generator) -> Findings:
    supply = _real_days(STEPS, 1.5)
    gains = list[float]()
    for _ in range(40):
        demand = generator.uniform(0, 2, STEPS) * (generator.random(STEPS) < 0.8)
        deadline = int(generator.integers(STEPS))
        count = TRIES - STEPS
        menu = supplier.marginal_prices(demand, supply, 1.0)
        shares = consumers.early_shares(demand, supply, deadline)
        sizes = 10 ** generator.uniform(-1, 1, (count, 1))
        lies = np.vstack([np.eye(STEPS), generator.dirichlet(np.full(STEPS, 0.2), count) * sizes])
        for utility in (consumers.LINEAR, consumers.ALL_OR_NOTHING, consumers.STAIRCASE, consumers.CONVEX):
            for lie in lies:
                payoff = consumers.satisfactions(utility, shares, lie).mean() - menu @ lie
                gains.append(payoff - 1 + menu[deadline])  # the truth earns 1, less its price
    ours = f"The best of {TRIES} lies, of up to ten times her quantity, for 4 utilities in 40 markets, gains {{:.1g}}."
    claim = "With R at least c0, no lie pays."
    return Findings([Claim.theorem("Theorem 3", claim, ours, max(gains), max(gains) <= ROUNDING)])


def later_deadlines(generator: np.random.Generator) -> Findings:
    """A consumer's true deadline is step 0. Every lie is set against her best order there, of any size."""
    demand = np.array([2.0, 1.0])
    supply = generator.exponential([3, 8], (200_000, 2))
    menu = supplier.marginal_prices(demand, supply, 1.0)
    shares = consumers.early_shares(demand, supply, 0)
    in_time = shares[:, 1].mean()
    values = np.linspace(0, 1.5, 16)
    low = 0.4 * in_time - menu[1] - max(0.4 - menu[0], 0)

    def concave(bundle: Vector) -> float:
        return consumers.satisfactions(consumers.CONCAVE, shares, bundle).mean() - menu @ bundle

    honest = (1 - menu[0] / 2) ** 2
    best = consumers.best_bundle(consumers.CONCAVE, 1.0, shares, menu, 0)
    split = concave(best) - honest
    whole = max(concave(np.array([0, size])) for size in np.linspace(0, 3, 31)) - honest
    claims = [
        Claim.theorem(
            "Remark 3",
            "With R below c0, a later deadline can pay.",
            "At R = 0.4, it beats her best order at the true deadline by {:.3f}.",
            low,
            low > ROUNDING,
        ),
        Claim.theorem(
            "Remark 3",
            "With a concave utility, a later deadline can pay.",
            f"At R = 1, naming it for {best[1]:.0%} of her quantity beats her best order at the true one by {{:.3f}}. "
            f"Naming it for all loses {-whole:.3f}.",
            split,
            split > ROUNDING,
        ),
    ]
    caption = "Two steps, demand (2, 1), exponential supplies of mean 3 and 8. Her true deadline is step 0."
    with plot(caption, xlabel="her value R, in firm prices", ylabel="payoff") as shown:
        shown.axes.plot(values, (values - menu[0]).clip(min=0), color=COLOURS[0], label="best order for step 0")
        shown.axes.plot(values, values * in_time - menu[1], color=COLOURS[2], label="names step 1")
        shown.axes.axvline(1, color=COLOURS[5], linestyle=":", label="R = c0")
        shown.legend()
    note = (
        "With R at least c0, no concave utility gains by moving her whole order later. The price falls by c0 times the "
        "chance of a shortfall between the two deadlines, and on those paths nothing of the later order comes in time."
    )
    return Findings(claims, [shown], [note])


CHECKS = (supply_side, truthfulness, later_deadlines)
