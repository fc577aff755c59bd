"""Every row of `reproduce` holds, and fails once the code that it is about is broken."""

import base64
import importlib
import re
from functools import cache

import numpy as np
import pytest

from flexgym.analysis.claims import ancillary, deadline, household, nonpreemptive, rate
from flexgym.analysis.claims.papers import CHECKS, PAPERS
from flexgym.markets.ancillary import model, recursion, tree
from flexgym.markets.deadline import consumers, supplier
from flexgym.markets.household import equilibria
from flexgym.markets.nonpreemptive import relaxed
from flexgym.markets.rate import adequacy, forward


def flexibility_prices(change):
    """With p_con to match, so that they cancel out of every payment."""

    def broken(right, loads, early, late, prices):
        early, late = change(early), change(late)
        paid = relaxed.energy_bills(loads, prices) + relaxed.disutility(loads.duration, early, late)
        return relaxed.Prices(prices, paid * relaxed.fits(loads), early, late)

    return broken


def without_q(right, market, nodes):
    return tree.marginal_cost_equilibrium(market, nodes, right(market, nodes)[0])


def only_the_true_deadline(right, utility, value, shares, menu, deadline):
    return right(utility, value, shares, menu + 9 * (np.arange(len(menu)) > deadline), deadline)


def reversed_rounding(right, plan):
    return -right(-plan)


def q_of_the_wrong_sign(right, market, nodes, net):
    p, w, q = right(market, nodes, net)
    return p, w, np.abs(q) if market.initial_net_demand == 3 else q  # the solver works in other units, and would notice


def other_days(right, *more):
    problem = right(*more)
    users = [[one | {"start": 0, "end": one["end"] - one["start"]} for one in own[::3]] for own in problem["users"]]
    return problem | {"users": users, "cost_quadratic": [0.5] * 12 + [0.01] * 12}


def wrong_costs(right, loads, waiting):
    return right(loads._replace(cost_quadratic=0.1 * len(waiting) ** 0.5), waiting)


# A check, the rows that must notice, the function to break, and its stand-in, which is given the right one first.
BREAKS = [
    (deadline.supply_side, [0], supplier, "purchases", lambda right, demand, supply: (demand - supply).clip(min=0)),
    (deadline.supply_side, [1, 2], supplier, "marginal_prices", lambda right, *market: right(*market) ** 2),
    (deadline.supply_side, [3], supplier, "marginal_prices", lambda right, *market: 3 * right(*market)),
    (deadline.truthfulness, [0], supplier, "marginal_prices", lambda right, *market: 1.5 * right(*market)),
    (deadline.later_deadlines, [0, 1], consumers, "early_shares", lambda right, *market: right(*market) * [1, 0]),
    (deadline.later_deadlines, [1], consumers, "best_bundle", only_the_true_deadline),
    (rate.real_time, [0], adequacy, "gaps", lambda right, demand, supply: (demand[::-1] - supply).cumsum(axis=-1)),
    (rate.real_time, [1, 2], adequacy, "dispatch", lambda right, services, supply: right(services, supply[::-1])),
    (
        rate.day_ahead,
        [0],
        forward.ForwardMarket,
        "profit",
        lambda right, market, plan: right(market, plan) + plan[0] ** 2 / 9,
    ),
    (rate.day_ahead, [1], forward, "rounded", reversed_rounding),
    (
        rate.flexibility,
        [0],
        adequacy,
        "durations",
        lambda right, services, slots: right(services.clip(max=[99, 2]), slots),
    ),
    (nonpreemptive.equilibrium, [1], relaxed, "equilibrium_prices", flexibility_prices(lambda rates: 0 * rates)),
    (nonpreemptive.equilibrium, [1], relaxed, "equilibrium_prices", flexibility_prices(lambda rates: -rates)),
    (
        nonpreemptive.equilibrium,
        [0, 1],
        relaxed,
        "equilibrium_prices",
        flexibility_prices(lambda rates: np.random.default_rng(0).random(rates.shape)),
    ),
    (nonpreemptive.equilibrium, [0, 1, 4, 5], relaxed, "energy_bills", lambda right, *market: 2 * right(*market)),
    (nonpreemptive.equilibrium, [2, 3, 5], relaxed, "generation", lambda right, *plan: right(*plan) + 0.1),
    (nonpreemptive.other_optima, [0, 1], relaxed, "relax", wrong_costs),
    (
        nonpreemptive.lottery,
        [0, 1],
        relaxed,
        "flex_sched",
        lambda right, plan, count, chance: right(plan, min(count, 9), chance),
    ),
    (nonpreemptive.open_questions, [0, 1], relaxed, "equilibrium_prices", flexibility_prices(lambda rates: rates / 2)),
    (ancillary.example, [0], recursion, "recurse", lambda right, *market: right(*market[:-1], False)),
    (ancillary.theorems, [0, 1, 2], tree, "oblivious_equilibrium", without_q),
    (ancillary.theorems, [3], tree, "best_deviation", lambda right, *market, with_q: 0.9 * right(*market, with_q)),
    (ancillary.surge, [0], model.RampMarket, "prices", q_of_the_wrong_sign),
    (ancillary.surge, [1, 2], tree, "oblivious_equilibrium", without_q),
    (household.proposition, [0], equilibria, "vcg_payment", lambda right, *outcome: 2 * right(*outcome)),
    (
        household.proposition,
        [1],
        equilibria,
        "optimum",
        lambda right, market, absent=-1: right(market._replace(curvature=0.6), absent),
    ),
    (
        household.experiment,
        range(20),
        household,
        "neighbourhood",
        other_days,
    ),
    (household.experiment, [20, 21], equilibria, "vcg_payment", lambda right, *outcome: right(*outcome) + 200),
]


@pytest.fixture(autouse=True)
def fewer_draws(monkeypatch):
    monkeypatch.setattr(household, "DRAWS", 1)


@cache
def rows_of(check):
    return check(np.random.default_rng(1)).claims


@pytest.mark.parametrize("market", PAPERS)
def test_every_theorem_holds_and_every_row_has_a_break(cli, tmp_path, market):
    found = cli.json("reproduce", market, "--seed", 1)
    assert found["passed"]
    plots = re.findall(r'base64,([^"]+)', (tmp_path / found["report"]).read_text())
    assert {b"mathdefault" in base64.b64decode(svg) for svg in plots} == {False}
    checks = importlib.import_module(f"flexgym.analysis.claims.{market}").CHECKS
    assert len({(check, row) for check, rows, *_ in BREAKS for row in rows if check in checks}) == len(found["claims"])


@pytest.mark.parametrize(
    ("check", "rows", "owner", "name", "broken"), BREAKS, ids=[f"{one[0].__name__}-{one[3]}" for one in BREAKS]
)
@pytest.mark.slow
def test_a_row_notices_broken_code(monkeypatch, check, rows, owner, name, broken):
    """A row that has no verdict, or that differs from the paper already, must change its figure."""
    before, right = rows_of(check), getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: broken(right, *given, **named))
    after = check(np.random.default_rng(1)).claims
    for row in rows:
        if before[row].verdict in ("holds", "agrees"):
            assert after[row].verdict in ("fails", "differs"), (row, after[row])
        else:
            assert after[row].figure != pytest.approx(before[row].figure, rel=1e-3), (row, after[row])


def test_a_failed_theorem_gives_status_1(cli, monkeypatch):
    monkeypatch.setitem(CHECKS, "deadline", [deadline.later_deadlines])
    monkeypatch.setattr(supplier, "marginal_prices", lambda *market: np.ones(2))
    status, out, _ = cli("reproduce", "deadline")
    assert status == 1
    assert "fails" in out
