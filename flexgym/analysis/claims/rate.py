"""Nayyar, Negrete-Pincetic, Poolla and Varaiya: Theorems 1 to 4, and the value of flexibility."""

from typing import Any

import numpy as np

from flexgym.analysis.claims.findings import ROUNDING, Claim, Findings
from flexgym.analysis.claims.hindsight import least_purchase
from flexgym.core.chart import COLOURS, Chart
from flexgym.data.profiles import bundled
from flexgym.markets.rate import adequacy as rate
from flexgym.markets.rate import forward
from flexgym.report.evaluation import chart_plot
from flexgym.report.page import plot
from flexgym.support.arrays import Integers

INSTANCES = 1000


def real_time(generator: np.random.Generator) -> Findings:
    wrong = np.zeros(3, int)  # the instances that refute each of the three theorems
    adequate = exact = 0
    for index in range(INSTANCES):
        steps = int(generator.integers(1, 9))
        services = _services(generator, int(generator.integers(1, 7)), steps)
        total = services[:, 0].sum() + (index % 2) * generator.integers(-2, 6)  # half can only be exactly adequate
        supply = generator.multinomial(max(total, 0), generator.dirichlet(np.full(steps, 3)))
        demand = rate.demand_duration(rate.durations(services, steps)[1:])
        least = round(least_purchase(np.full(len(services), steps), services[:, 0], services[:, 1], supply))
        bought, given = rate.dispatch(services, supply)
        delivered = (given.sum(axis=1) == services[:, 0]).all() and (given <= services[:, 1:]).all()
        delivered &= (given.sum(axis=0) <= supply + bought).all()
        wrong += [
            (rate.shortfall(demand, supply) == 0) != (least == 0),
            least == 0 and not (delivered and not bought.any()),
            not (delivered and bought.sum() == least and (bought == _eq_16(demand, supply)).all()),
        ]
        adequate = adequate + (least == 0)
        exact = exact + (least == 0 and total == services[:, 0].sum())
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
    ]
    services = _services(generator, 30, 24)
    solar = bundled("solar").resample(24)[150]
    supply = np.rint(solar * services[:, 0].sum() / solar.sum()).astype(np.int64)
    bought, given = rate.dispatch(services, supply)
    bars = {"renewable": given.sum(axis=0) - bought, "bought": bought}
    chart = Chart("step", "units", bars, {"renewable available": supply})
    return Findings(claims, [chart_plot(chart, "", "g* on a real solar day, for 30 services.")])


def _services(generator: np.random.Generator, count: int, steps: int) -> Integers:
    rates = generator.integers(1, 5, count)
    return np.column_stack([generator.integers(0, rates * steps + 1), rates])


def _eq_16(demand: Integers, supply: Integers) -> Integers:
    """g* as printed: in each step, the least purchase that keeps the supply so far adequate for the tail of demand."""
    total = supply.copy()
    for step in range(len(supply)):
        while rate.shortfall(demand[-step - 1 :], total[: step + 1]) > 0:
            total[step] += 1
    return total - supply


def day_ahead(generator: np.random.Generator) -> Findings:
    days = bundled("mixed").resample(6)[::12]
    sizes = 2 ** np.arange(7)
    prices = np.arange(1, 7) * generator.uniform(0.6, 1.2, 6)
    caps = generator.integers(1, 5, 6)
    losses = []
    bounds = []
    profits = []
    raised = 0.0
    for size in sizes:
        market = forward.ForwardMarket(prices, caps.astype(float) * size, 1.0, 2.5, days * (4 * size / days.mean()))
        planner = forward.Planner(market)
        relaxed = planner.relaxed()
        profits.append(planner.integer(relaxed, 5.0).bound)
        losses.append(max(profits[-1] - market.profit(forward.rounded(relaxed)), 0))
        bounds.append(np.abs(market.gains).sum())
        for plan in (relaxed, relaxed + generator.random(12)):
            raised = max(raised, (market.shortfalls(forward.rounded(plan)) - market.shortfalls(plan)).max())
    chords = generator.uniform(0, 200, (500, 2, 12))
    bend = max((market.profit(one) + market.profit(two)) / 2 - market.profit((one + two) / 2) for one, two in chords)
    labels: dict[str, Any] = {"xlabel": "size of the market", "ylabel": "share of the best profit", "xscale": "log"}
    with plot("What rounding the relaxed plan loses, as the unit of energy grows finer.", **labels) as shown:
        shown.axes.plot(sizes, np.divide(bounds, profits), color=COLOURS[5], linestyle="--", label="bound")
        shown.axes.plot(sizes, np.divide(losses, profits), color=COLOURS[0], marker="o", label="loss")
        shown.legend()
    share = np.divide(losses, bounds).max()
    claims = [
        Claim.theorem(
            "Theorem 4",
            "The relaxed forward problem is convex.",
            "Over 500 chords, profit at the middle is below the mean of the ends by at most {:.1g}.",
            max(bend, 0),
            bend <= ROUNDING,
        ),
        Claim.theorem(
            "Theorem 4",
            "Rounding by eqs. 23 and 24 loses no more than the bound of eq. 25.",
            "It loses at most {:.0%} of the bound, at 7 sizes of market. Other roundings keep that bound too, so this "
            f"also checks the proof's step that no path's shortfall rises: the most is {raised:.1g}.",
            share,
            0 <= share <= 1 and raised <= 10 * ROUNDING,
        ),
    ]
    return Findings(claims, [shown])


def flexibility(generator: np.random.Generator) -> Findings:
    """The same energies, at rate limits from the least that can deliver them."""
    energies = generator.integers(24, 49, 30)
    rates = np.arange(2, 13)
    costs: dict[str, list[float]] = {}
    caption = "The value of flexibility: 30 services of 24 to 48 units, on real days that supply as much in the mean."
    with plot(caption, xlabel="rate limit, units a step", ylabel="share of demand bought in real time") as shown:
        for name, colour in zip(("solar", "wind", "mixed"), COLOURS, strict=False):
            days = bundled(name).resample(24)
            supply = np.rint(days * (energies.sum() / 24 / days.mean()))
            costs[name] = []
            for most in rates:
                services = np.column_stack([energies, np.full(len(energies), most)])
                demand = rate.demand_duration(rate.durations(services, 24)[1:])
                costs[name].append(rate.shortfall(demand, supply).mean() / energies.sum())
            shown.axes.plot(rates, costs[name], color=colour, marker=".", label=name)
        shown.legend()
    ours = "On solar days, a rate limit of 12 in place of 2 saves {:.0%} of the real-time cost."
    saved = 1 - costs["solar"][-1] / costs["solar"][0]
    claim = Claim.measure("Section V", "Left open: what flexibility saves the supplier.", ours, saved)
    return Findings([claim], [shown])


CHECKS = (real_time, day_ahead, flexibility)
