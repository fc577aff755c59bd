"""References scale with the unit of money and ignore what does not bind, and a meaningless score is not given."""

import subprocess
import sys
import textwrap

import numpy as np
import pytest

import flexgym
from flexgym.core.making import make_task
from flexgym.registry import TASKS
from flexgym.scoring.trial import Trial
from flexgym.support.importing import load

FLEET = {"n_chargers": 6, "discharge": True, "site_limit": "none", "early": 0}
HOME = {"days": 1, "import_limit": 20}
PRICES = np.random.default_rng(0).uniform(-0.05, 0.3, (42, 24))
SMALL = {"Fleet": {"n_chargers": 6}, "Battery": {"days": 1}, "BatteryMarkov": {"days": 1}}
SMALL["ChargingLot"] = {"n_chargers": 4, "step_minutes": 60}


def references(task, options):
    trial = Trial(task, options, 12)
    return np.array([trial.reference.mean(), 0 if trial.hindsight is None else trial.hindsight.mean()])


def in_money(task, unit):
    fields = load(TASKS[task].task).Options.model_fields
    prices = {"prices": PRICES, "firm_price": 0.2, "real_time_price": 0.2, "values": np.array([0, 0.4])}
    return {name: np.multiply(value, unit).tolist() for name, value in prices.items() if name in fields}


@pytest.mark.parametrize("unit", [1e-5, 1e5])
@pytest.mark.parametrize("task", TASKS)
def test_the_unit_of_money_scales_every_reference(task, unit):
    if not in_money(task, 1):
        pytest.skip("its consumers' values are fixed, so its money has no other unit")
    power = 2 if task == "DeadlinePricing" else 1  # its reward is a squared error of prices
    usual, other = (references(task, SMALL.get(task, {}) | in_money(task, one)) for one in (1, unit))
    assert other / unit**power == pytest.approx(usual, rel=1e-3)


@pytest.mark.parametrize("unit", [1e-4, 1e5])
@pytest.mark.parametrize("task", ["Battery", "BatteryMarkov", "DeadlineSupply", "DeadlineSupplyMarkov"])
def test_the_unit_of_energy_scales_the_references(task, unit):
    days = np.random.default_rng(1).uniform(0, 2, (2, 42, 24))
    sizes = {"load": days[0], "capacity": 5, "power": 2} if "Battery" in task else {"demand": days[0, 0]}
    sizes["supply"] = days[1]
    usual, other = (
        references(task, SMALL.get(task, {}) | {name: one * size for name, size in sizes.items()}) for one in (1, unit)
    )
    assert other / unit == pytest.approx(usual, rel=1e-3)


@pytest.mark.parametrize(
    ("task", "option", "usual", "more"),
    [
        ("Fleet", "unmet_penalty", 100, FLEET),
        ("Fleet", "unmet_penalty", 100, FLEET | {"discharge": False}),
        ("Fleet", "wear", 100, FLEET),
        ("Fleet", "site_limit", 100, {"n_chargers": 6}),
        ("ChargingLot", "unmet_penalty", 100, SMALL["ChargingLot"] | {"site_limit": 100}),
        ("ChargingLot", "site_limit", 100, SMALL["ChargingLot"]),
        ("ChargingLot", "site_limit", 100, SMALL["ChargingLot"] | {"peak_charge": 0.1}),
        *[(task, "capacity", 200, HOME) for task in ("Battery", "BatteryMarkov")],
        *[(task, "power", 100, HOME) for task in ("Battery", "BatteryMarkov")],
        *[(task, "unmet_penalty", 100, HOME) for task in ("Battery", "BatteryMarkov")],
        *[(task, "export_limit", 100, HOME) for task in ("Battery", "BatteryMarkov")],
        ("Battery", "import_limit", 100, {"days": 1, "monthly_peak_charge": 5}),
    ],
)
def test_a_penalty_or_a_limit_that_does_not_bind_changes_no_reference(task, option, usual, more):
    expected = references(task, more | {option: usual})
    assert references(task, more | {option: 1e6}) == pytest.approx(expected, rel=1e-3)
    try:
        found = references(task, more | {option: 1e12})
    except flexgym.InputError as error:
        refusal = str(error)
        assert refusal.startswith(f"{option} reaches 1e+12, which is out of range")
    else:
        assert found == pytest.approx(expected, rel=1e-3)


def test_a_huge_supply_changes_the_bill_and_not_the_regret():
    usual, huge = (flexgym.evaluate("rule", "Battery", 4, supply=supply, days=1) for supply in (100, 1e6))
    assert huge.regret == pytest.approx(usual.regret, rel=1e-3)


@pytest.mark.parametrize(
    ("task", "options"),
    [
        ("DeadlineSupplySpot", {"prices": 0}),
        ("DeadlineSupplyMarkov", {"prices": 0}),
        ("DeadlinePricing", {"supply": 0}),
        ("NonPreemptive", {"supply": 1e9}),
    ],
)
@pytest.mark.parametrize("policy", ["random", "naive"])
def test_rounding_noise_gives_no_score(task, options, policy):
    result = flexgym.evaluate(policy, task, 40, **options)
    assert (result.score, result.score_interval) == (None, None)
    assert "the reference and the naive baseline tie" in result.notes[0]


@pytest.fixture
def misnamed():
    """Register DeadlineSupply with other baselines at the two ends of its score."""

    def register(reference, naive):
        class Misnamed(type(make_task("DeadlineSupply", {}))):
            pass

        Misnamed.reference, Misnamed.naive = reference, naive
        flexgym.register("Misnamed", Misnamed, TASKS["DeadlineSupply"].baselines)
        return "Misnamed"

    return register


def test_a_reference_below_the_naive_baseline_gives_no_score(misnamed):
    result = flexgym.evaluate("random", misnamed("due_now", "edf"), 40)
    assert result.score is None
    assert "less than the naive baseline" in result.notes[0]


def test_a_score_above_1_says_first_that_the_reference_is_not_optimal(misnamed):
    result = flexgym.evaluate("edf", misnamed("due_now", "random"), 20)
    assert result.score_interval[0] > 1
    assert result.notes[0].startswith("The reference is not optimal here")


def test_ctrl_c_ends_a_command_that_is_stuck_in_a_kernel(ctrl_c):
    program = """
        import os, signal, threading, numba
        from flexgym.support import interrupts

        @numba.njit(nogil=True)
        def stuck(x):
            while x > 0:
                x = x % 7 + 1
            return x

        stuck(0)
        interrupts.PATIENCE[signal.SIGINT] = 0.2
        with interrupts.leaving_if_stuck(), interrupts.interruptible():
            threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
            stuck(1)
    """
    assert subprocess.run([sys.executable, "-c", textwrap.dedent(program)], timeout=120, capture_output=True).returncode
