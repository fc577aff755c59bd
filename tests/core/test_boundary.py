"""The boundary alone adds shaping, tasks declare what their value means, and the package shows only itself."""

import subprocess
import sys

import numpy as np
import pytest

from flexgym.core.batch import Batch
from flexgym.core.boundary import Boundary
from flexgym.core.making import make_task
from flexgym.core.task import bound_of


def test_the_batch_keeps_the_plain_return_beneath_the_shaping():
    plain, shaped = (
        Boundary(Batch.begun(make_task("RateSupply", {"reward": one}), 0, 8)) for one in ("plain", "regret")
    )
    best = plain.batch.best_returns()
    generator = np.random.default_rng(0)
    given = 0
    for _ in range(24):
        actions = generator.uniform(-1, 1, (8, 25))
        plain.step(actions)
        given += shaped.step(actions)[0]
    np.testing.assert_equal(shaped.batch.returns, plain.returns)
    assert given == pytest.approx(shaped.returns)
    assert given == pytest.approx(plain.returns - best)


@pytest.mark.parametrize(
    ("name", "options", "kind", "bound"),
    [
        ("Fleet", {"n_chargers": 6}, "relaxation", "causal"),
        ("Fleet", {"n_chargers": 6, "site_limit": "none"}, "optimal", None),
        ("ChargingLot", {}, "hindsight", "hindsight"),
        ("AncillaryPricing", {}, "reference", None),
    ],
)
def test_a_task_declares_the_kind_of_its_value(name, options, kind, bound):
    task = make_task(name, options)
    assert (task.value_kind, bound_of(task)) == (kind, bound)


def test_a_subclass_may_still_write_outlook_and_causal_bound():
    usual = make_task("DeadlineSupplySpot", {})

    class Doubled:
        def outlook(self, state, rows, clock, out):
            super().outlook(state, rows, clock, out)
            out[rows] *= 2

    class Own(Doubled, type(usual)):
        def causal_bound(self, state):
            return None

    own = Own(usual.options)
    assert Batch.begun(own, 0, 4).best_returns() == pytest.approx(2 * Batch.begun(usual, 0, 4).best_returns())
    assert bound_of(own) == "causal"


def test_the_other_folders_of_a_checkout_are_no_part_of_the_package():
    names = ("baselines", "configs", "tests", "flexgym", "scripts")
    program = f"from importlib.util import find_spec; print([bool(find_spec('flexgym.' + one)) for one in {names}])"
    found = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    assert found.strip() == "[True, True, False, False, False]"
