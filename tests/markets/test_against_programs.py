"""Every solver against the paper's program written out in full. Set FLEXGYM_SEEDS for a longer search."""

import os

import literal
import numpy as np
import problems
import pytest

import flexgym
from flexgym.markets.ancillary import problem as ancillary
from flexgym.markets.nonpreemptive import problem as nonpreemptive
from flexgym.markets.nonpreemptive import whole_loads
from flexgym.markets.nonpreemptive.relaxed import welfare

pytestmark = pytest.mark.parametrize("seed", range(int(os.environ.get("FLEXGYM_SEEDS", "25"))))


def near(expected, tolerance=2e-5):
    return pytest.approx(np.asarray(expected, float), abs=tolerance, rel=tolerance)


def test_deadline(seed):
    problem = problems.deadline(seed)
    answer, demand, price = flexgym.solve(problem), np.array(problem["demand"]), problem["firm_price"]

    def costs(bundle):
        return np.array([literal.deadline_cost(bundle, path, price) for path in problem["supply"]])

    assert answer["path_costs"] == near(costs(demand))
    for period, step in enumerate(1e-5 * np.eye(len(demand))):  # a tie counts as a shortfall: the slope from the right
        assert answer["prices"][period] == near((costs(demand + step) - answer["path_costs"]).mean() / 1e-5, 1e-3)
    given = np.array(answer["schedule"]["renewable"])
    assert given.sum(axis=0) + answer["schedule"]["firm"] == near(demand)
    assert (given.sum(axis=1) <= np.add(problem["supply"][0], 1e-9)).all()
    assert not np.tril(given, -1).any()


def test_rate(seed):
    problem = problems.rate(seed)
    answer, supply = flexgym.solve(problem), np.add(problem["day_ahead"], problem["renewable"])
    least = literal.rate_cost(problem["services"], supply, 1.5)
    assert answer["cost"] == near(least)
    assert answer["adequate"] == (least < 1e-9)
    given = np.reshape(answer["allocation"], (-1, len(supply)))
    (energy, rate) = np.reshape(problem["services"], (-1, 2)).T
    assert (given.sum(axis=1) == energy).all()
    assert ((given >= 0) & (given <= rate[:, None])).all()
    assert (given.sum(axis=0) <= supply + answer["purchases"]).all()


def test_rate_forward(seed):
    problem = problems.rate_forward(seed)
    answer = flexgym.solve(problem)
    assert answer["relaxed_profit"] == near(literal.forward_profit(problem))
    assert answer["integer_profit"] == near(literal.forward_profit(problem, whole=True))
    assert answer["integer_optimal"]
    assert -1e-9 <= answer["integer_profit"] - answer["rounded_profit"] <= answer["rounding_bound"]


def test_nonpreemptive(seed):
    problem = problems.nonpreemptive(seed)
    answer, best = flexgym.solve(problem), literal.whole_welfare(problem)
    assert answer["welfare"] == near(literal.relaxed_welfare(problem))
    assert answer["integer_welfare"] == near(best)
    assert answer["integer_optimal"]
    assert answer["budget_imbalance"] == near(0)
    assert answer["generator_profit"] + sum(answer["payoffs"]) == near(answer["welfare"])
    assert min(answer["payoffs"], default=0) > -1e-6
    loads = nonpreemptive.Problem(**{key: value for key, value in problem.items() if key != "market"}).arrays()[0]
    assert welfare(loads, whole_loads.as_schedule(whole_loads.enumerate_best(loads), len(loads.renewable))) == near(
        best
    )


def test_household(seed):
    problem = problems.household(seed)
    answer, users, curvature = flexgym.solve(problem), problem["users"], problem["curvature"]
    best, utilities, _ = literal.household_optimum(problem)
    steepness, taking = 2 * np.array(problem["cost_quadratic"]), answer["price_taking"]
    assert answer["welfare"] == near(best)
    assert taking["converged"]
    assert taking["welfare"] == near(best)
    assert answer["unscheduled"]["welfare"] <= best + 1e-6
    for index, user in enumerate(users):
        without = literal.household_optimum({**problem, "users": users[:index] + users[index + 1 :]})[0]
        assert answer["payoffs"][index] == near(best - without)
        if steepness.all():  # else the utilities at the optimum need not be unique
            assert answer["payments"][index] == near(without - best + utilities[index], 1e-3)
        assert taking["payoffs"][index] == near(literal.best_payoff(user, curvature, taking["prices"]))
        others = answer["nash_prices"] - steepness * np.sum(answer["nash_schedules"][index], axis=0)
        assert answer["nash_payoffs"][index] == near(literal.best_payoff(user, curvature, others, steepness))


def test_ancillary(seed):
    problem = problems.ancillary(seed)
    answer = flexgym.solve(problem)
    market = ancillary.Problem(**{key: value for key, value in problem.items() if key != "market"}).market()
    tree = market.tree()
    assert answer["welfare"] == near(literal.tree_welfare(problem))
    assert answer["marginal_cost_welfare"] <= answer["welfare"] + 1e-5
    for prefix in ("", "marginal_cost_"):
        nodes = {key: np.array(values) for key, values in answer[f"{prefix}tree"].items()}
        draws = nodes["draws"].reshape(-1, len(tree.chance))
        assert market.welfare(tree, draws) == near(answer[f"{prefix}welfare"])
        later = np.bincount(tree.parent[1:], (tree.chance * nodes.get("q", 0))[1:], len(tree.chance)) / tree.chance
        for index, consumer in enumerate(problem["consumers"]):
            if consumer["share"]:  # each takes the prices as given, and can do no better
                earned = market.consumers[index].expected_utility(tree, draws[index])
                best = literal.best_tree_payoff(problem, consumer, nodes["p"] + nodes["w"] + later)
                assert earned - tree.chance @ nodes["payments"][index] == near(best, 1e-3)
