"""Samadi, Schober and Wong: Proposition 1, Table I and Fig. 3. VCG is the Vickrey-Clarke-Groves mechanism."""

from typing import Any

import numpy as np

from flexgym.analysis.claims.findings import ROUNDING, Claim, Findings
from flexgym.core.chart import COLOURS
from flexgym.data.appliances import neighbourhood
from flexgym.markets.household import equilibria as household
from flexgym.markets.household.problem import Problem
from flexgym.markets.problems import solve
from flexgym.report.page import plot
from flexgym.support.arrays import Array

USERS = 10
DRAWS = 8
LIES = 150
NEAR = 0.1
SYSTEMS = ("VCG", "price-anticipating", "unscheduled")
READINGS = {"slot": True, "appliance": False}
TABLE_I = {
    "energy_cost": ("Energy cost", (469.97, 548.43, 967.65)),
    "peak_to_average": ("Peak-to-average ratio", (1.86, 1.97, 2.48)),
    "welfare": ("Welfare", (3294.6, 3162.7, 2587.6)),
}


def proposition(generator: np.random.Generator) -> Findings:
    """The others' declarations are arbitrary numbers, so the check does not rest on their being true."""
    fields = neighbourhood(4, generator)
    true = Problem(**{name: value for name, value in fields.items() if name != "market"}).market()
    own = true.owner == 0
    true.value[~own] *= generator.uniform(0, 2, true.value[~own].shape)

    def payoff(size: float) -> float:
        """A wider constraint could only give her a schedule that she cannot use, so half of the lies narrow hers."""
        value = (true.value + own[:, None] * generator.normal(0, size, true.value.shape)).clip(min=0)
        even = true.energy / (true.end - true.start + 1)
        narrowed = own * min(size, 0.9) * generator.integers(2)
        declared = true._replace(value=value, max_power=true.max_power - narrowed * (true.max_power - even))
        schedule = household.optimum(declared)
        return household.utilities(true, schedule)[own].sum() - household.vcg_payment(declared, schedule, 0)

    sizes = np.geomspace(0.01, 10, LIES)
    gains = np.array([payoff(size) for size in sizes]) - payoff(0.0)
    found = (household.optimum(true), household.price_taking(true, 20_000).schedule)
    apart = abs(household.welfare(true, found[0]) - household.welfare(true, found[1]))
    claims = [
        Claim.theorem(
            "Proposition 1",
            "Under VCG, the truth is a dominant strategy.",
            f"The best of {LIES} lies about values and power limits, against others who lie too, gains {{:.1g}}.",
            gains.max(),
            gains.max() <= ROUNDING,
        ),
        Claim.theorem(
            "Proposition 1",
            "The allocation is efficient.",
            "It is off the price takers' equilibrium, which is found another way, by {:.1g}.",
            apart,
            apart <= 100 * ROUNDING,
        ),
    ]
    labels: dict[str, Any] = {"xlabel": "size of the lie", "ylabel": "payoff lost", "xscale": "log", "yscale": "log"}
    with plot("Under VCG every lie loses, and a larger lie loses more.", **labels) as shown:
        shown.axes.scatter(sizes, -gains, s=10, color=COLOURS[0])
    return Findings(claims, [shown])


def experiment(generator: np.random.Generator) -> Findings:
    seeds = generator.integers(2**32, size=DRAWS)
    answers = []
    for by_step in READINGS.values():
        answers.append([solve(neighbourhood(USERS, np.random.default_rng(seed), by_step)) for seed in seeds])

    def figures(name: str) -> Array:
        """(readings, draws, systems, ...)"""
        return np.array(
            [[(one[name], one[f"nash_{name}"], one["unscheduled"][name]) for one in own] for own in answers]
        )

    claims = []
    for index, reading in enumerate(READINGS):
        source = f"Table I, one omega for each {reading}"
        for name, (label, printed) in TABLE_I.items():
            for system, theirs, ours in zip(SYSTEMS, printed, figures(name)[index].mean(axis=0), strict=True):
                words = (f"{label}, {system}: {theirs:g}.", f"{{:.4g}}, which is {ours / theirs - 1:+.0%}.")
                claims.append(Claim.experiment(source, *words, ours, abs(ours / theirs - 1) <= NEAR))
        costs = figures("energy_cost")[index].mean(axis=0)
        words = ("Anticipating prices raises the energy cost by 17%.", "It changes it by {:+.1%}.")
        dearer = costs[1] / costs[0] - 1
        claims.append(Claim.experiment(source, *words, dearer, abs(costs[1] / costs[0] / 1.17 - 1) <= NEAR))
    payoffs = figures("payoffs")
    anticipating = (payoffs[:, :, 0] > payoffs[:, :, 1]).mean()  # the share of users who do better under VCG
    unscheduled = (payoffs[:, :, 0] > payoffs[:, :, 2]).mean()
    claims += [
        Claim.experiment(
            "Fig. 3",
            "Every user's payoff is higher under VCG than unscheduled.",
            "It is for {:.0%} of users, over both readings.",
            unscheduled,
            unscheduled == 1,
        ),
        Claim.experiment(
            "Fig. 3",
            "Against price anticipation, some users gain by VCG and some lose.",
            "{:.0%} gain.",
            anticipating,
            0 < anticipating < 1,
        ),
    ]
    caption = f"Total load of {USERS} households, as a mean of {DRAWS} draws, with one omega for each step."
    with plot(caption, xlabel="hours from 8:00", ylabel="kWh") as loads:
        mean_loads = figures("load")[0].mean(axis=0)
        for system, load, colour, dashes in zip(SYSTEMS, mean_loads, COLOURS, ("-", "--", "-"), strict=False):
            loads.axes.stairs(load, color=colour, label=system, linestyle=dashes, linewidth=1.6, baseline=None)
        loads.legend()
    caption = "Each user's payoff in the first of those draws. Without VCG she pays marginal cost."
    with plot(caption, xlabel="user", ylabel="utility less payment", xticks=range(1, USERS + 1)) as users:
        for index, system in enumerate(SYSTEMS):
            places = np.arange(USERS) + 0.73 + 0.27 * index
            users.axes.bar(places, payoffs[0, 0, index], 0.27, color=COLOURS[index], label=system)
        users.legend()
    note = (
        "Table I cannot be matched: the paper gives no windows, no power limits and no values for the dryer. Ours were "
        f"chosen once, as plausible. Figures are means of {DRAWS} draws, and agree if within {NEAR:.0%}."
    )
    return Findings(claims, [loads, users], [note])


CHECKS = (proposition, experiment)
