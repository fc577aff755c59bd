from typing import NamedTuple

import numpy as np
import pytest
from helpers import make, state

import flexgym
from flexgym.core.layout import Layout, entry, positions


class Item(NamedTuple):
    on: int = entry("On.")
    later: int = entry("Later.", 2)


class Seen(NamedTuple):
    clock: int = entry("Time.")
    pair: int = entry(Item)
    item: int = entry(Item, "items")
    last: int = entry("Last.")


def test_names_positions_and_views_agree():
    layout = Layout(Seen, items=2)
    assert positions(Seen) == (0, 1, 4, None)
    assert (layout.at, layout.size) == ((0, 1, 4, 10), 11)
    values = np.arange(11.0)[None]
    views, named = layout.split(values), dict(zip(layout.names, values[0], strict=True))
    assert (views.later[0, 1], views.item.later[0, 1, 0]) == (named["later[1]"], named["item[1].later[0]"]) == (3, 8)
    views.item.on[:] = -1
    assert np.flatnonzero(values < 0).tolist() == [4, 7]


def test_a_name_points_at_what_it_says():
    env = make("ChargingLot", prices_published=True)
    env.reset(seed=1)
    for _ in range(40):
        named = dict(zip(env.unwrapped.observation_names, env.step(-np.ones(20))[0], strict=True))
    need, stop, rate = state(env).chargers[0, 0]
    assert need > 0
    assert named["charger[0].hours_left"] == (stop - 40) / 16
    assert named["charger[0].hours_needed"] == pytest.approx(need / rate / 16)
    assert named["price_ahead[0]"] == named["price_now"] != named["price_ahead[8]"]


@pytest.mark.parametrize("name", list(flexgym.registry.GAMES))
def test_games_name_their_entries(name):
    env = flexgym.make_parallel(name)
    assert (len(set(env.observation_names)),) == env.observation_space("agent_0").shape
    assert (len(set(env.action_names)),) == env.action_space("agent_0").shape
