"""The interior-point method on the lopsided programs that training throws at it."""

import os

import numpy as np
import pytest

from flexgym.markets.nonpreemptive import relaxed as nonpreemptive


def lopsided(generator):
    slots, count = generator.integers(1, 9), generator.integers(1, 7)
    renewable = generator.normal(0, 2, slots) * (generator.random(slots) < 0.9)
    worth = np.round(generator.normal(1, 2, (count, slots)), generator.integers(0, 4))
    loads = nonpreemptive.Loads(
        generator.integers(1, 4, count), generator.uniform(1, 4, count), worth, renewable, 0.03, 0.1
    )
    return loads, 10 ** -generator.exponential(2, count)


def test_it_proves_its_answer_in_any_units():
    generator = np.random.default_rng(0)
    for _ in range(200 * int(os.environ.get("FLEXGYM_SEEDS", "25"))):
        loads, waiting = lopsided(generator)
        energy, money = 10 ** generator.uniform(-4, 4, 2)
        other = nonpreemptive.Loads(
            loads.duration,
            loads.power * energy,
            loads.worth * money,
            loads.renewable * energy,
            0.03 * money / energy**2,
            0.1 * money / energy,
        )
        assert nonpreemptive.relax(other, waiting)[2] / money == pytest.approx(
            nonpreemptive.relax(loads, waiting)[2], abs=1e-7
        )


@pytest.mark.parametrize("spoil", [0, 0.1, 100, np.nan])
def test_a_guess_changes_no_answer(spoil):
    generator = np.random.default_rng(1)
    for _ in range(20 * int(os.environ.get("FLEXGYM_SEEDS", "25"))):
        loads, waiting = lopsided(generator)
        *best, welfare = nonpreemptive.relax(loads, waiting)
        guess = (one + spoil * generator.random(one.shape) for one in best)
        assert nonpreemptive.relax_from(loads, waiting, 1e-9, *guess)[2] == pytest.approx(welfare, abs=1e-6)
