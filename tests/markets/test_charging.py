"""`solve` for charging, against a literal program."""

import cvxpy as cp
import numpy as np
import problems
import pytest

import flexgym


def literal_cost(problem):
    power, on, bought = cp.Variable((5, 8), nonneg=True), cp.Variable((5, 8), boolean=True), cp.Variable(8, nonneg=True)
    load, unmet = cp.sum(power, axis=0), [car["energy"] for car in problem["cars"]] - cp.sum(power, axis=1) / 2
    rules = [unmet >= 0, bought <= problem["site_limit"], bought <= load, (load - bought) / 2 <= problem["supply"]]
    rules += [cp.sum(power[one["cars"]], axis=0) <= one["limit"] for one in problem["circuits"]]
    for row, car in enumerate(problem["cars"]):
        rules += [
            power[row] <= car["power"] * on[row],
            power[row] >= min(problem["min_power"], 2 * car["energy"]) * on[row],
        ]
        rules.append(on[row] <= [float(car["arrival"] <= step < car["departure"]) for step in range(8)])
    cost = problem["prices"] @ bought / 2 + problem["unmet_penalty"] * cp.sum(unmet)
    return cp.Problem(cp.Minimize(cost + problem["peak_charge"] * cp.max(bought)), rules).solve(cp.HIGHS, mip_rel_gap=0)


@pytest.mark.parametrize("seed", range(12))
def test_the_cost_is_least_and_the_schedule_earns_it(seed):
    problem = problems.charging(seed)
    answer = flexgym.solve(problem)
    power, bought = np.array(answer["schedule"]), np.array(answer["import"])
    unmet = sum(car["energy"] for car in problem["cars"]) - power.sum() / 2
    assert answer["optimal"]
    assert answer["cost"] == pytest.approx(literal_cost(problem), abs=1e-5)
    assert answer["unmet_energy"] == pytest.approx(unmet, abs=1e-6)
    paid = problem["prices"] @ bought + problem["peak_charge"] * 2 * bought.max()
    assert answer["cost"] == pytest.approx(paid + problem["unmet_penalty"] * unmet, abs=1e-6)
    assert (power.sum(axis=0) / 2 <= bought + problem["supply"] + 1e-7).all()
    assert [car["power_now"] for car in answer["cars"]] == power[:, 0].tolist()


def test_cars_come_from_a_csv_with_clock_times(cli, tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "cars.csv").write_text(
        "Name;Departure;Energy (Wh);Power\nvan;23:40;9000;7,4\nblue;01:00;4000;11\n"
    )
    (tmp_path / "site" / "now.toml").write_text(
        'market = "charging"\ncars = "cars.csv"\nnow = "22:00"\nprices = [3, 2, 1]'
    )
    answer = cli.json("solve", "site/now.toml")
    assert [car["name"] for car in answer["cars"]] == ["van", "blue"]
    np.testing.assert_allclose(answer["schedule"], [[7.4, 0, 0], [0, 0, 4]], atol=1e-7)
    assert answer["unmet_energy"] == pytest.approx(1.6)
    (tmp_path / "site" / "cars.csv").write_text("name,departure,energy,power\nvan,07:00,9,7\n")
    assert "prices cover only 3 steps" in cli.refused("solve", "site/now.toml")
