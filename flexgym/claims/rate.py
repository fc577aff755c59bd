"""Nayyar, Negrete-Pincetic, Poolla and Varaiya: Theorems 1 to 4."""

from typing import Any

import numpy as np

from flexgym.arrays import Integers
from flexgym.claims import ROUNDING, Claim, Findings
from flexgym.claims.hindsight import least_purchase
from flexgym.core.chart import COLOURS, Chart
from flexgym.data.profiles import bundled
from flexgym.markets.rate import adequacy as rate
from flexgym.markets.rate.forward import ForwardMarket, Planner, rounded
from flexgym.report.evaluation import chart_plot
from flexgym.report.page import Plot, plot

INSTANCES = 1000


def findings(generator: np.random.Generator) -> Findings:
    wrong = np.zeros(3, int)
    adequate = exact = 0
    for index in range(INSTANCES):
        slots = int(generator.integers(1, 9))
        services = _services(generator, int(generator.integers(1, 7)), slots)
        total = services[:, 0].sum() + (index % 2) * generator.integers(-2, 6)  # half can only be exactly adequate
        supply = generator.multinomial(max(total, 0), generator.dirichlet(np.full(slots, 3)))
        demand = rate.demand_duration(rate.durations(services, slots)[1:])
        least = round(least_purchase(np.full(len(services), slots), services[:, 0], services[:, 1], supply))
        bought, given = rate.dispatch(services, supply)
        delivered = (given.sum(axis=1) == services[:, 0]).all() and (given <= services[:, 1:]).all()
        delivered &= (given.sum(axis=0) <= supply + bought).all()
        wrong += [
            (rate.shortfall(demand, supply) == 0) != (least == 0),
            least == 0 and not (delivered and not bought.any()),
            not (delivered and bought.sum() == least and (bought == _eq_16(demand, supply)).all()),
        ]
        adequate, exact = adequate + (least == 0), exact + (least == 0 and total == services[:, 0].sum())
    bend, share, rounding = _forward(generator)
    claims = [
        Claim.theorem(
            "Theorem 1",
            "Supply is adequate if and only if it majorizes the demand-duration vector.",
            f"{{}} of {INSTANCES:,} instances disagree with a network flow. {adequate} were adequate, {exact} "
            "of them exactly.",
            wrong[0],
            wrong[0] == 0,
        ),
        Claim.theorem(
            "Theorem 2",
            "Least laxity first delivers every service from an adequate supply.",
            f"It fails on {{}} of the {adequate}.",
            wrong[1],
            wrong[1] == 0,
        ),
        Claim.theorem(
            "Theorem 3",
            "The causal policy g* buys the least that hindsight could.",
            f"It differs on {{}} of {INSTANCES:,}.",
            wrong[2],
            wrong[2] == 0,
        ),
        Claim.theorem(
            "Theorem 4",
            "The relaxed forward problem is convex.",
            "Over 500 chords, profit at the middle is below the mean of the ends by at most {:.1g}.",
            bend,
            bend <= ROUNDING,
        ),
        Claim.theorem(
            "Theorem 4",
            "Rounding loses no more than the bound of eq. 25.",
            "It loses at most {:.0%} of the bound, at 7 sizes of market.",
            share,
            0 <= share <= 1,
        ),
    ]
    services, solar = _services(generator, 30, 24), bundled("solar").resample(24)[150]
    supply = np.rint(solar * services[:, 0].sum() / solar.sum()).astype(np.int64)
    bought, given = rate.dispatch(services, supply)
    chart = Chart(
        "slot", "units", {"renewable": given.sum(axis=0) - bought, "bought": bought}, {"renewable available": supply}
    )
    return Findings(claims, [chart_plot(chart, "", "g* on a real solar day, for 30 services."), rounding])


def _services(generator: np.random.Generator, count: int, slots: int) -> Integers:
    rates = generator.integers(1, 5, count)
    return np.column_stack([generator.integers(0, rates * slots + 1), rates])


def _eq_16(demand: Integers, supply: Integers) -> Integers:
    """g* as printed: in each slot, the least purchase that keeps the supply so far adequate for the tail of demand."""
    total = supply.copy()
    for slot in range(len(supply)):
        while rate.shortfall(demand[-slot - 1 :], total[: slot + 1]) > 0:
            total[slot] += 1
    return total - supply


def _forward(generator: np.random.Generator) -> tuple[float, float, Plot]:
    days, sizes = bundled("mixed").resample(6)[::12], 2 ** np.arange(7)
    prices, caps = np.arange(1, 7) * generator.uniform(0.6, 1.2, 6), generator.integers(1, 5, 6)
    losses, bounds, profits = [], [], []
    for size in sizes:
        market = ForwardMarket(prices, caps.astype(float) * size, 1.0, 2.5, days * (4 * size / days.mean()))
        planner = Planner(market)
        relaxed = planner.relaxed()
        profits.append(planner.integer(relaxed, 5.0).bound)
        losses.append(max(profits[-1] - market.profit(rounded(relaxed)), 0))
        bounds.append(np.abs(market.gains).sum())
    chords = generator.uniform(0, 200, (500, 2, 12))
    bend = max((market.profit(one) + market.profit(two)) / 2 - market.profit((one + two) / 2) for one, two in chords)
    labels: dict[str, Any] = {"xlabel": "size of the market", "ylabel": "share of the best profit", "xscale": "log"}
    with plot("What rounding the relaxed plan loses, as the unit of energy grows finer.", **labels) as shown:
        shown.axes.plot(sizes, np.divide(bounds, profits), color=COLOURS[5], linestyle="--", label="bound")
        shown.axes.plot(sizes, np.divide(losses, profits), color=COLOURS[0], marker="o", label="loss")
        shown.legend()
    return max(bend, 0), np.divide(losses, bounds).max(), shown
