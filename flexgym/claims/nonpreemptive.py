"""Dahlin and Jain: Theorems 1, 4 and 5."""

from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from flexgym.claims import ROUNDING, Claim, Findings
from flexgym.core.chart import COLOURS, Chart
from flexgym.data.profiles import bundled
from flexgym.markets.nonpreemptive import relaxed as market
from flexgym.report.evaluation import chart_plot
from flexgym.report.page import plot

LOADS, SLOTS, DRAWS = 20, 24, 200
REPLICAS = 4 ** np.arange(8)


def findings(generator: np.random.Generator) -> Findings:
    duration = generator.integers(1, 7, LOADS)
    power = generator.uniform(1, 4, LOADS)
    opens = generator.integers(0, 14, (LOADS, 1))
    early = 0.1 * (opens - np.arange(SLOTS)).clip(min=0) ** 2.0
    late = 0.1 * (np.arange(SLOTS) - opens - duration[:, None] - 3).clip(min=0) ** 2.0
    worth = (duration * power * generator.uniform(0.5, 4, LOADS))[:, None] - market.disutility(duration, early, late)
    solar = bundled("solar").resample(SLOTS)[150]
    loads = market.Loads(duration, power, worth, 3 * solar / solar.mean(), 0.2, 0.5)
    schedule, energy_prices, best = market.relax(loads, np.ones(LOADS))
    prices, generated = market.equilibrium_prices(loads, early, late, energy_prices), market.generation(loads, schedule)

    payoffs = (loads.worth - market.net_prices(loads, prices)) * market.fits(loads)  # of each start
    consumer = (payoffs.max(axis=1, initial=0) - (payoffs * schedule).sum(axis=1)).max()

    def loss(amount: float, price: float) -> float:
        return market.thermal_cost(loads, np.array([amount])) - price * amount

    searches = (minimize_scalar(loss, bounds=(0, 1000), args=(price,)).fun for price in prices.generation)
    producer = max(sum(map(loss, generated, prices.generation)) - sum(min(found, 0) for found in searches), 0)
    drawn = loads.power @ market.running(duration, schedule)
    operator = float(prices.generation @ (generated + loads.renewable - drawn))
    gaps = [
        best
        - np.mean([market.welfare(loads, market.flex_sched(schedule, int(count), generator)) for _ in range(DRAWS)])
        for count in REPLICAS
    ]
    worst = payoffs[schedule > 1e-4].min()
    imbalance = abs(
        (market.net_prices(loads, prices) * schedule).sum() - prices.generation @ (generated + loads.renewable)
    )
    claims = [
        Claim.theorem(
            "Theorem 1",
            "At the prices, the schedule is each consumer's best response.",
            f"The best other start, over {LOADS} loads, gains {{:.1g}}.",
            consumer,
            consumer <= ROUNDING,
        ),
        Claim.theorem(
            "Theorem 1",
            "It is the generator's too.",
            "A search over its output gains {:.1g}.",
            producer,
            producer <= ROUNDING,
        ),
        Claim.theorem(
            "Theorem 1",
            "And the operator's, who pays for no unused energy.",
            "Unused energy is worth {:.1g}.",
            operator,
            abs(operator) <= ROUNDING,
        ),
        Claim.theorem(
            "Theorem 4",
            "FLEX-SCHED(N) reaches the relaxed optimum as N grows.",
            f"It loses {gaps[0] / best:.1%} of welfare at N = 1, and {{:.3%}} at N = {REPLICAS[-1]:,}.",
            gaps[-1] / best,
            (np.diff(gaps) < 0).all() and 0 <= gaps[-1] < gaps[0] / 30,
        ),
        Claim.theorem(
            "Theorem 5",
            "No load loses by taking part, whichever start it draws.",
            "The worst payoff of a start in the schedule is {:.1g}.",
            worst,
            worst >= -10 * ROUNDING,
        ),
        Claim.theorem(
            "Theorem 5", "The budget balances (eq. 115).", "It is off by {:.1g}.", imbalance, imbalance <= ROUNDING
        ),
    ]
    chart = Chart(
        "slot",
        "power",
        {"renewable": drawn - generated, "thermal": generated},
        {"renewable available": loads.renewable},
        {"price": energy_prices},
    )
    labels: dict[str, Any] = {
        "xlabel": "replicas N",
        "ylabel": "share of welfare lost",
        "xscale": "log",
        "yscale": "log",
    }
    with plot(f"FLEX-SCHED(N) against the relaxed optimum: the mean of {DRAWS} draws.", **labels) as shown:
        shown.axes.plot(REPLICAS, np.divide(gaps, best), color=COLOURS[0], marker="o")
    return Findings(
        claims, [chart_plot(chart, "", f"The equilibrium of {LOADS} load types on a real solar day."), shown]
    )
