from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from flexgym.support.interrupts import interruptible


def test_an_interrupt_that_a_library_swallows_still_ends_the_block(ctrl_c):
    with pytest.raises(KeyboardInterrupt), interruptible(), suppress(KeyboardInterrupt):
        ctrl_c()


def test_an_interrupt_that_a_library_turns_into_an_error_ends_any_command_quietly(cli, ctrl_c, monkeypatch):
    def garble(*arguments, **keywords):
        try:
            ctrl_c()
        except KeyboardInterrupt:
            raise SystemError("returned a result with an exception set") from None

    monkeypatch.setattr("flexgym.scoring.evaluation.make_trial", garble)
    assert cli("evaluate", "RateSupply", "--policy", "random") == (130, "", "")


def test_other_errors_pass_unchanged():
    with pytest.raises(ZeroDivisionError), interruptible(patient=True):
        divmod(1, 0)


def test_a_command_runs_outside_the_main_thread(cli):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(cli, "list").result()[0] == 0
