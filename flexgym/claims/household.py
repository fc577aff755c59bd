"""Samadi, Schober and Wong: Proposition 1 and Table I."""

from typing import Any

import numpy as np

from flexgym.claims import ROUNDING, Claim, Findings
from flexgym.core.chart import COLOURS
from flexgym.data.appliances import neighbourhood
from flexgym.markets.household import equilibria as household
from flexgym.markets.household.problem import Problem
from flexgym.markets.problems import solve
from flexgym.report.page import Plot, plot

USERS, DRAWS, LIES, NEAR = 10, 8, 150, 0.1
SYSTEMS = ("VCG", "price-anticipating", "unscheduled")
TABLE_I = {
    "energy_cost": ("Energy cost", (469.97, 548.43, 967.65)),
    "peak_to_average": ("Peak-to-average ratio", (1.86, 1.97, 2.48)),
    "welfare": ("Welfare", (3294.6, 3162.7, 2587.6)),
}


def findings(generator: np.random.Generator) -> Findings:
    answers = [solve(neighbourhood(USERS, generator)) for _ in range(DRAWS)]

    def figures(name: str) -> np.ndarray:
        return np.array([(one[name], one[f"nash_{name}"], one["unscheduled"][name]) for one in answers])

    gain, lies = _lies(generator)
    lead = (figures("welfare")[:, :1] - figures("welfare")[:, 1:]).min()
    apart = max(abs(one["welfare"] - one["price_taking"]["welfare"]) for one in answers)
    claims = [
        Claim.theorem(
            "Proposition 1",
            "Under VCG, the truth is a dominant strategy.",
            f"The best of {LIES} lies, against others who lie too, gains {{:.1g}}.",
            gain,
            gain <= ROUNDING,
        ),
        Claim.theorem(
            "Proposition 1",
            "The allocation is efficient.",
            "It is off the price takers' equilibrium, which is found another way, by {:.1g}.",
            apart,
            apart <= 100 * ROUNDING and lead >= -ROUNDING,
        ),
    ]
    for name, (label, printed) in TABLE_I.items():
        for system, theirs, ours in zip(SYSTEMS, printed, figures(name).mean(axis=0), strict=True):
            off = ours / theirs - 1
            claims.append(
                Claim.experiment(
                    "Table I",
                    f"{label}, {system}: {theirs:g}.",
                    f"{{:.4g}}, which is {off:+.0%}.",
                    ours,
                    abs(off) <= NEAR,
                )
            )
    costs = figures("energy_cost").mean(axis=0)
    dearer = costs[1] / costs[0] - 1
    claims.append(
        Claim.experiment(
            "Table I",
            "Anticipating prices raises the energy cost by 17%.",
            "It changes it by {:+.1%}.",
            dearer,
            dearer > 0,
        )
    )
    with plot(
        f"Total load of {USERS} households, as a mean of {DRAWS} draws.", xlabel="hours from 8:00", ylabel="kWh"
    ) as loads:
        for system, load, colour, dashes in zip(
            SYSTEMS, figures("load").mean(axis=0), COLOURS, ("-", "--", "-"), strict=False
        ):
            loads.axes.stairs(load, color=colour, label=system, linestyle=dashes, linewidth=1.6, baseline=None)
        loads.legend()
    note = (
        "Table I cannot be matched: the paper gives no windows, no power limits and no values for the dryer. Ours were "
        f"chosen once, as plausible. Figures are means of {DRAWS} draws, and agree if within {NEAR:.0%}."
    )
    return Findings(claims, [loads, lies], [note])


def _lies(generator: np.random.Generator) -> tuple[float, Plot]:
    """The others' declarations are arbitrary numbers, so the check does not rest on their being true."""
    fields = neighbourhood(4, generator)
    true = Problem(**{name: value for name, value in fields.items() if name != "market"}).market()
    own = true.owner == 0
    true.value[~own] *= generator.uniform(0, 2, true.value[~own].shape)

    def payoff(noise: np.ndarray) -> float:
        declared = true._replace(value=(true.value + own[:, None] * noise).clip(min=0))
        schedule = household.optimum(declared)
        return household.utilities(true, schedule)[own].sum() - household.vcg_payment(declared, schedule, 0)

    sizes = np.geomspace(0.01, 10, LIES)
    gains = np.array([payoff(generator.normal(0, size, true.value.shape)) for size in sizes]) - payoff(0 * true.value)
    labels: dict[str, Any] = {
        "xlabel": "size of the lie in each value",
        "ylabel": "payoff lost",
        "xscale": "log",
        "yscale": "log",
    }
    with plot("Under VCG every lie loses, and a larger lie loses more.", **labels) as shown:
        shown.axes.scatter(sizes, -gains, s=10, color=COLOURS[0])
    return gains.max(), shown
