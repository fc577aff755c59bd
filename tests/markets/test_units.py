"""An answer is the same in any units, and a penalty or a limit that does not bind may be of any size.

Past the stated range a problem may be refused instead, but it never gets another answer.
"""

import copy
import os

import numpy as np
import problems
import pytest

import flexgym
from flexgym.markets.ancillary import problem as ancillary
from flexgym.markets.ancillary import tree as ancillary_tree
from flexgym.markets.problems import MARKETS

SEEDS = pytest.mark.parametrize("seed", range(int(os.environ.get("FLEXGYM_SEEDS", "10"))))

# Fields, and the powers of energy and of money in their unit.
ENERGY = (
    "demand supply renewable power energy min_power max_power residual_load initial_net_demand max_purchase load "
    "capacity initial final import_limit export_limit site_limit limit unit",
    (1, 0),
)
PRICE = (
    "firm_price value values cost_linear service_prices day_ahead_price real_time_price prices markup import_prices "
    "export_prices peak_charge unmet_penalty wear",
    (-1, 1),
)
SLOPE = ("curvature cost_quadratic ramp_up_cost ramp_down_cost", (-2, 1))
MONEY = ("utility early_disutility late_disutility", (0, 1))
POWERS = {name: powers for names, powers in (ENERGY, PRICE, SLOPE, MONEY) for name in names.split()}
IN_WHOLE_UNITS = ("rate", "rate_forward", "deadline_arrivals")
TOTALS = {
    "deadline": ["path_costs"],
    "deadline_arrivals": ["expected_value"],
    "deadline_spot": ["expected_cost"],
    "rate": ["cost"],
    "rate_forward": ["relaxed_profit", "integer_profit"],
    "nonpreemptive": ["welfare", "integer_welfare"],
    "household": ["welfare", "payoffs", "nash_welfare"],
    "ancillary": ["welfare"],
    "battery": ["expected_cost"],
    "charging": ["cost"],
    "fleet": ["expected_cost", "lower_bound"],
}
PROOFS = ("optimal", "integer_optimal")

# Each is the path to one number that a user may raise to say "never", or "no limit".
NEVER = [
    ("deadline", "firm_price"),
    ("deadline", "supply", 0, 0),
    ("deadline_arrivals", "firm_price"),
    ("deadline_spot", "markup"),
    ("deadline_spot", "max_purchase"),
    ("deadline_spot", "prices", -1, 0),
    ("deadline_spot", "supply", -1, 0),
    ("rate", "real_time_price"),
    ("rate_forward", "real_time_price"),
    ("rate_forward", "day_ahead_price"),
    ("rate_forward", "max_services", -1),
    ("rate_forward", "renewable", 0, 0),
    ("nonpreemptive", "cost_linear"),
    ("nonpreemptive", "cost_quadratic"),
    ("nonpreemptive", "renewable", 0),
    ("nonpreemptive", "loads", 0, "early_disutility", 0),
    ("nonpreemptive", "loads", 0, "late_disutility", -1),
    ("nonpreemptive", "loads", 0, "power"),
    ("household", "users", 0, 0, "max_power"),
    ("household", "cost_linear", 0),
    ("household", "cost_quadratic", 0),
    ("ancillary", "consumers", 0, "max_power"),
    ("ancillary", "cost_quadratic"),
    ("ancillary", "ramp_up_cost"),
    ("ancillary", "ramp_down_cost"),
    ("battery", "capacity"),
    ("battery", "power"),
    ("battery", "import_limit"),
    ("battery", "export_limit"),
    ("battery", "unmet_penalty"),
    ("battery", "import_prices", -1, 0),
    ("charging", "unmet_penalty"),
    ("charging", "site_limit"),
    ("charging", "peak_charge"),
    ("charging", "prices", 3),
    ("charging", "supply", 3),
    ("charging", "cars", 0, "power"),
    ("charging", "circuits", 1, "limit"),
    ("fleet", "unmet_penalty"),
    ("fleet", "wear"),
    ("fleet", "site_limit"),
    ("fleet", "prices", 1, 0),
]


def converted(part, energy, money, name=None):
    if name in POWERS:
        return (np.array(part) * energy ** POWERS[name][0] * money ** POWERS[name][1]).tolist()
    if isinstance(part, dict):
        return {key: converted(value, energy, money, key) for key, value in part.items()}
    return [converted(one, energy, money) for one in part] if isinstance(part, list) else part


def totals(problem, money=1.0):
    answer = flexgym.solve(problem)
    assert all(answer.get(name, True) for name in PROOFS) or "site_limit" in problem
    return np.hstack([answer[name] for name in TOTALS[problem["market"]]]) / money


def with_value(problem, path, value):
    changed = holder = copy.deepcopy(problem)
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = value
    return changed


def roomy(market, seed):
    """A problem in which little is scarce, so that its penalties seldom bind."""
    problem = getattr(problems, market)(seed)
    if market == "deadline":
        problem["supply"] = (np.array(problem["supply"]) + 5).tolist()
    elif market == "rate":
        problem["day_ahead"] = [24] * len(problem["renewable"])
    elif market == "deadline_spot":
        problem["max_purchase"] = 10
    elif market == "battery":
        problem["import_limit"] = 5
    elif market == "charging":
        for car in problem["cars"]:
            car["energy"] = min(car["energy"], 0.4 * (car["departure"] - car["arrival"]))
        problem["site_limit"] += 5
    elif market == "fleet":
        problem |= {"early": 0, "arrival": [*problem["arrival"][:2], 0, 0]}
        problem["cars"] = [car | {"need": min(car["need"], car["stay"], 2)} for car in problem["cars"]]
    elif market == "ancillary":
        problem["residual_load"] = (np.array(problem["residual_load"]) * 0 - 0.5).tolist()
        problem["initial_net_demand"] = -0.5
    return problem


def test_every_market_is_tried():
    assert TOTALS.keys() == MARKETS.keys() == {market for market, *_ in NEVER}


@SEEDS
@pytest.mark.parametrize("market", TOTALS)
def test_units_do_not_matter(market, seed):
    problem = getattr(problems, market)(seed)
    usual = totals(problem)
    for energy, money in ((1e6, 1e6), (1e6, 1.0), (1e-4, 1e3), (1e-3, 1e-7)):
        other = converted(problem, 1.0 if market in IN_WHOLE_UNITS else energy, money)
        assert totals(other, money) == pytest.approx(usual, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("place", NEVER, ids=lambda place: " ".join(map(str, place)))
def test_a_number_that_does_not_bind_may_be_raised(place):
    market, *path = place
    tried = 0
    for seed in range(int(os.environ.get("FLEXGYM_SEEDS", "12"))):
        problem = roomy(market, seed)
        try:
            usual = totals(with_value(problem, path, 2000))
            binds = totals(with_value(problem, path, 4000)) != pytest.approx(usual, rel=1e-5, abs=1e-5)
        except (IndexError, flexgym.InputError):  # it has no such number, or no feasible plan
            continue
        if binds:
            continue
        tried += 1
        within_range = 10**4 if path[-1] == "power" and market == "nonpreemptive" else 10**6
        assert totals(with_value(problem, path, within_range)) == pytest.approx(usual, rel=1e-4, abs=1e-4), seed
        for size in (10**6, 10**7, 10**9, 10**12):
            try:
                raised = totals(with_value(problem, path, size))
            except flexgym.InputError as error:
                refusal = str(error)
                assert "range" in refusal, (seed, size)
            else:
                assert raised == pytest.approx(usual, rel=1e-4, abs=1e-4), (seed, size)
    assert tried


def test_never_buying_in_real_time_keeps_the_best_whole_plan():
    problem = {"market": "rate_forward", "service_prices": [0.7], "max_services": [2], "day_ahead_price": 1.0}
    problem |= {"renewable": [[0.9]], "time_limit": 1000}
    for price, profit in ((2.0, 0.5), (1e6, 0.0)):
        answer = flexgym.solve(problem | {"real_time_price": price})
        assert (answer["integer_profit"], answer["integer_optimal"]) == (pytest.approx(profit), True)


RAMPS = {
    "market": "ancillary",
    "transition": [[0.6, 0.4], [0.3, 0.7]],
    "initial_state": 0,
    "residual_load": [[1.0, 0.2], [0.1, -0.5], [1.5, 0.4]],
    "initial_net_demand": 1.0,
    "cost_quadratic": 0.3,
    "ramp_up_cost": 1.0,
    "ramp_down_cost": 0.5,
}
ELASTIC = {"kind": "elastic", "share": 0.5, "max_power": 50.0, "value": [3.0, 1.0, 2.0], "curvature": 0.5}
DEFERRABLE = {"kind": "deferrable", "share": 0.5, "max_power": 50.0, "energy": 3.0, "deadline": 2}
DEFERRABLE |= {"value": 4.0, "curvature": 0.2}


@pytest.mark.parametrize("consumer", [ELASTIC, DEFERRABLE])
def test_a_limit_that_never_binds_may_be_huge(consumer):
    usual, huge = (flexgym.solve({**RAMPS, "consumers": [{**consumer, "max_power": most}]}) for most in (50, 1e9))
    assert huge["welfare"] == pytest.approx(usual["welfare"], abs=1e-5)


def test_a_tree_answer_that_cannot_be_proved_is_refused(monkeypatch):
    problem, values = {**RAMPS, "consumers": [DEFERRABLE]}, ancillary_tree.draws_of
    assert flexgym.solve(problem)["error"] < 1e-6
    monkeypatch.setattr(ancillary_tree, "draws_of", lambda *arguments: 0.99 * values(*arguments))
    with pytest.raises(flexgym.SolverError, match="could not be proved"):
        flexgym.solve(problem)


def test_the_tree_takes_over_from_a_grid_that_does_not_settle(monkeypatch):
    problem = {**RAMPS, "consumers": [ELASTIC]}
    usual = flexgym.solve(problem)
    monkeypatch.setattr(ancillary, "GRIDS", (3, 5))
    coarse = flexgym.solve(problem)
    assert (usual["method"], coarse["method"]) == ("recursion", "tree")
    assert coarse["welfare"] == pytest.approx(usual["welfare"], abs=1e-5)
