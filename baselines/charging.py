"""Policies for a charging site."""

import numpy as np

from flexgym.baselines.sharing import Round, latest_start, most_now, rounded_to_floor, share_out, urgent
from flexgym.baselines.tuning import tuned
from flexgym.envs.site.charging_lot import ChargingLot
from flexgym.envs.site.plans import NEED, STOP
from flexgym.support.arrays import Matrix, Vector


def at_once(task: ChargingLot, observations: Matrix) -> Matrix:
    """Charge every car at full power. If that exceeds the site limit, all chargers are scaled down alike."""
    return np.ones((len(observations), task.action_size))


def edf(task: ChargingLot, observations: Matrix) -> Matrix:
    """Use all the available power, and serve the car that leaves earliest first."""
    _, solar, chargers = task.read(observations)
    everything = Round(most_now(chargers), solar + task.site.limit)
    return task.action(chargers, share_out(task, chargers, chargers[..., STOP], everything))


def least_laxity(task: ChargingLot, observations: Matrix) -> Matrix:
    """Use all the available power, and serve the car that can wait least first."""
    _, solar, chargers = task.read(observations)
    everything = Round(most_now(chargers), solar + task.site.limit)
    return task.action(chargers, share_out(task, chargers, latest_start(chargers), everything))


def solar_first(task: ChargingLot, observations: Matrix) -> Matrix:
    """Give the solar power to the cars that can wait least, and import only for cars that can wait no longer."""
    now, solar, chargers = task.read(observations)
    from_the_grid = Round(rounded_to_floor(task, now, chargers, urgent(now, chargers)), solar + np.inf)
    from_the_sun = Round(most_now(chargers), solar)
    return task.action(chargers, share_out(task, chargers, latest_start(chargers), from_the_grid, from_the_sun))


@tuned(1.0, 1.0, 0.3, 0.0, 0.8, 0.0, 1.0, 0.0)
def paced(task: ChargingLot, observations: Matrix, constants: Vector) -> Matrix:
    """Spread each car's charging over its stay, and give any spare solar power to the cars that can wait least.

    The rule speeds the even rate up or slows it down, according to the present price, the usual prices and sun of the
    rest of the stay, and how busy the site is.
    """
    if_dearer_later, if_sunnier_later, if_staying, if_cheap_today, base, if_dear, if_busy, if_sunny_today = constants
    now, solar, chargers = task.read(observations)
    seen = task.observation_layout.split(observations)
    left = (chargers[..., STOP] - now[:, None]).clip(min=1)
    most = most_now(chargers)
    own = seen.charger
    busy = seen.pressure * task.unit / (task.site.limit + solar + 1e-9)
    site = (
        if_cheap_today * (seen.price_mean - seen.price_now)
        + if_busy * busy.clip(max=2)
        - if_dear * seen.price_now
        - if_sunny_today * seen.supply_mean
    )
    ahead = base + if_dearer_later * own.later_price - if_sunnier_later * own.later_sun
    pace = (ahead + site[:, None] - if_staying * own.hours_left).clip(min=0)
    wanted = np.maximum(pace * chargers[..., NEED] / left, urgent(now, chargers)).clip(0, most)
    from_the_grid = Round(rounded_to_floor(task, now, chargers, wanted), solar + task.site.limit)
    from_the_sun = Round(most, solar)
    return task.action(chargers, share_out(task, chargers, latest_start(chargers), from_the_grid, from_the_sun))
