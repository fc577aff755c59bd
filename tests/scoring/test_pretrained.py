import json

import numpy as np
import pytest
from helpers import ROOT, make

import flexgym


@pytest.mark.parametrize("stem", [path.stem for path in sorted((ROOT / "baselines" / "agents").iterdir())])
def test_the_shipped_agent_earns_its_stored_score(stem):
    """The stored result is on more episodes, so the two agree only within the interval."""
    name = stem.removesuffix("_plain")
    agent, reward = ("pretrained", "regret") if name == stem else ("pretrained_plain", "plain")
    facts = flexgym.baseline(agent, make(name)).facts
    reward = "plain" if (agent, facts["algorithm"]) == ("pretrained", "apg") else reward
    learner = "ppo" if agent == "pretrained_plain" else facts["algorithm"]
    stored = json.loads((ROOT / "results" / "scores" / f"{name}-{learner}-{reward}-{facts['seed']}.json").read_text())
    result = flexgym.evaluate(agent, name, 24 if name == "ChargingLot" else 200)
    low, high = result.score_interval
    assert (result.policy, result.training_reward) == (agent, reward)
    assert abs(stored["results"][0]["score"] - result.score) <= high - low + 1e-3
    assert stored["training"]["minutes"] <= 10


def test_agents_are_small_and_hold_no_pickle():
    files = list((ROOT / "baselines" / "agents").iterdir())
    assert sum(path.stat().st_size for path in files) < 10_000_000
    for path in files:
        with np.load(path, allow_pickle=False) as arrays:
            assert {array.dtype.kind for array in arrays.values()} == {"f", "U"}


@pytest.mark.parametrize("option", [{"horizon": 12}, {"allocation": "fixed"}, {"demand": [1.0] * 24}])
def test_it_is_refused_on_options_that_it_does_not_fit(option):
    with pytest.raises(flexgym.InputError, match=f"does not fit {next(iter(option))}="):
        flexgym.baseline("pretrained", make("DeadlineSupply", **option))


def test_it_plays_on_other_data():
    usual, dear = (
        flexgym.evaluate("pretrained", "DeadlineSupply", 100, supply="wind", firm_price=price) for price in (0.2, 3.0)
    )
    assert usual.score_interval[0] > 0.5
    assert dear.score == pytest.approx(usual.score)
