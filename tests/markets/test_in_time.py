"""The recursions against programs on the whole scenario tree, at negative prices and with binding limits."""

import os

import numpy as np
import problems
import pytest
import trees
from helpers import cases

import flexgym
from flexgym.markets.deadline import arrivals, spot_problem
from flexgym.markets.numerics import piecewise

SEEDS = pytest.mark.parametrize("seed", range(int(os.environ.get("FLEXGYM_SEEDS", 16))))


@SEEDS
def test_deadline_spot(seed, monkeypatch):
    problem = problems.deadline_spot(seed)
    best, found = trees.spot_cost(problem), flexgym.solve(problem)
    assert (found["expected_cost"], found["optimal"]) == (pytest.approx(best, abs=1e-5), True)
    monkeypatch.setattr(spot_problem, "MAX_TREE", 0)
    bracket = flexgym.solve(problem)
    assert bracket["lower_bound"] - 1e-5 <= best <= bracket["expected_cost"] + 1e-5
    assert not bracket["optimal"] or bracket["expected_cost"] == pytest.approx(best, abs=1e-5)


def test_edf_is_not_best_where_the_purchase_limit_binds_before_a_spike(monkeypatch):
    """The free unit goes to the last class, so that the middle one can be bought as an emergency."""
    problem = {
        "market": "deadline_spot",
        "demand": [0, 1, 2],
        "supply": [1, 0, 0],
        "prices": [20, 0.1, 10],
        "max_purchase": 1,
        "markup": 0.2,
    }
    found = flexgym.solve(problem)
    assert (found["expected_cost"], found["policy"]["tree"]["delivered"][0]) == (pytest.approx(0.4), [0, 0, 1])
    monkeypatch.setattr(spot_problem, "MAX_TREE", 0)
    assert [flexgym.solve(problem)[key] for key in ("expected_cost", "optimal")] == [pytest.approx(10.1), False]


@SEEDS
def test_the_thresholds_of_deadline_spot_earn_its_cost(seed):
    problem = problems.deadline_spot(seed) | {"max_purchase": 9, "markup": 20}
    found, delivered, cost = flexgym.solve(problem), {}, 0
    for past, chance in trees.nodes(problem, len(problem["demand"])).items():
        price, free, before = (
            trees.at(problem, "prices", past),
            trees.at(problem, "supply", past),
            delivered.get(past[:-1], 0),
        )
        bought = np.clip(trees.at(found["policy"], "buy_up_to", past) - before - free * (price >= 0), 0, 9)
        delivered[past], cost = (
            max(before + bought, min(before + bought + free, trees.at(found["policy"], "use_free_up_to", past))),
            cost + chance * price * bought,
        )
        assert delivered[past] >= sum(problem["demand"][: len(past)]) - 1e-9
    assert cost == pytest.approx(found["expected_cost"], abs=1e-3)


@SEEDS
def test_battery(seed):
    problem = problems.battery(seed)
    best = trees.battery_cost(problem)
    if best == np.inf:
        with pytest.raises(flexgym.InputError, match=r"cannot be served|can reach only"):
            flexgym.solve(problem)
        return
    found = flexgym.solve(problem)
    assert (found["expected_cost"], found["optimal"]) == (pytest.approx(best, abs=1e-5), True)
    if plan := found.get("schedule"):
        flow, hours = np.array(plan["power"]) * problem["step_hours"], problem["step_hours"]
        rises = np.where(flow > 0, flow * problem["charge_efficiency"], flow / problem["discharge_efficiency"])
        assert problem["initial"] + rises.cumsum() == pytest.approx(plan["level"], abs=1e-7)
        assert max(plan["import"]) <= hours * problem.get("import_limit", np.inf) + 1e-7
        assert found["energy_cost"] + found["peak_cost"] - found["export_income"] == pytest.approx(best, abs=1e-5)


def test_the_batterys_policy_table_earns_nearly_its_cost():
    problem = cases("battery")[2]["problem"]
    found, levels, cost = flexgym.solve(problem), {}, 0
    for past, chance in trees.nodes(problem, len(problem["load"])).items():
        level = levels.get(past[:-1], problem["initial"])
        flow = np.interp(level, found["policy"]["levels"], trees.at(found["policy"], "power", past))
        levels[past] = level + (
            flow * problem["charge_efficiency"] if flow > 0 else flow / problem["discharge_efficiency"]
        )
        grid = max(trees.at(problem, "load", past) + flow - trees.at(problem, "supply", past), -problem["export_limit"])
        cost += chance * grid * trees.at(problem, "import_prices" if grid > 0 else "export_prices", past)
    assert cost == pytest.approx(found["expected_cost"], abs=5e-3)


def test_load_past_the_connection_is_named_or_counted():
    problem = {
        "market": "battery",
        "load": [1, 9, 1],
        "import_prices": [1, 1, 1],
        "capacity": 2,
        "power": 5,
        "import_limit": 4,
    }
    with pytest.raises(flexgym.InputError, match="load of step 1 cannot be served"):
        flexgym.solve(problem)
    found = flexgym.solve(problem | {"unmet_penalty": 10, "peak_charge": 1})
    assert (found["schedule"]["unmet"], found["expected_cost"]) == (pytest.approx([0, 3, 0]), pytest.approx(8 + 30 + 4))


@pytest.mark.parametrize("seed", range(8))
def test_deadline_arrivals(seed):
    problem = problems.deadline_arrivals(seed)
    assert -1e-9 <= flexgym.solve(problem)["expected_value"] - trees.arrivals_value(problem, 41) <= 5e-4


@pytest.mark.parametrize(("offers", "deadlines"), [(1, 1), (4, 4), (2, 6), (7, 2)])
def test_backlogs_are_counted_before_they_are_listed(offers, deadlines):
    backlogs = arrivals.list_backlogs(offers, deadlines, 3)
    assert len(backlogs.units) == arrivals.count_backlogs(offers, deadlines)
    assert backlogs.row_of(backlogs.units).tolist() == list(range(len(backlogs.units)))


@SEEDS
def test_the_least_sum_of_two_rough_curves(seed):
    generator = np.random.default_rng(seed)
    step, later = (
        np.column_stack([np.sort(generator.normal(size=n)), generator.normal(size=n)])
        for n in generator.integers(1, 9, 2)
    )
    least = piecewise.least_sum(step, later, -np.inf, np.inf)
    for x in generator.uniform(least[0, 0], least[-1, 0], 30):
        moves = np.r_[step[:, 0], later[:, 0] - x].clip(
            max(step[0, 0], later[0, 0] - x), min(step[-1, 0], later[-1, 0] - x)
        )
        expected = pytest.approx((np.interp(moves, *step.T) + np.interp(x + moves, *later.T)).min(), abs=1e-8)
        assert np.interp(x, *least.T) == expected
        assert piecewise.best_move(step, later, x)[1] == expected
    fewer, change = piecewise.simplified(least, 0.3)
    assert np.abs(np.interp(least[:, 0], *fewer.T) - least[:, 1]).max() == pytest.approx(change, abs=1e-12)
    assert change <= 0.3 + 1e-12
