"""What each number in ChargingLot's observations, actions and flows means."""

from typing import NamedTuple

from flexgym.core.layout import entry, positions
from flexgym.envs.common.history import History

SPAN_HOURS = 4  # observations divide times by this
PRICE_GAIN = 5  # and multiply `later_price` by this

TIME = f"in hours, divided by {SPAN_HOURS}"
POWER = "divided by the power unit"


class Charger(NamedTuple):
    """The entries of an observation for one charger."""

    waits: int = entry("1 if a car at this charger wants energy. Otherwise all the charger's entries are 0.")
    hours_needed: int = entry(f"The time for which the car still needs full power, {TIME}.")
    hours_left: int = entry(f"The time until the car leaves, {TIME}.")
    laxity: int = entry("The time for which the car could still wait: `hours_left` minus `hours_needed`.")
    urgency: int = entry("0 while the laxity is an hour or more. It rises to 2 as the laxity falls to 0.")
    max_power: int = entry("The most power that the car takes, divided by `charger_power`.")
    later_sun: int = entry(
        "How much sunnier the rest of the car's stay usually is than the present step: the mean of "
        "`supply_now` over the stay minus its present value, both on the mean training day."
    )
    later_price: int = entry(
        "How much dearer the rest of the stay usually is: the same difference for `price_now`, "
        f"multiplied by {PRICE_GAIN}."
    )


class Seen(NamedTuple):
    """The entries of an observation."""

    clock: int = entry("The share of the day that has passed.")
    weekend: int = entry("1 on a Saturday or Sunday, and otherwise 0.")
    peak: int = entry(f"The highest import so far, in kW, {POWER}.")
    wanted: int = entry(f"The kWh that all cars still want, divided by {SPAN_HOURS} hours of the power unit.")
    pressure: int = entry(f"The kW that would charge each car evenly until it leaves, {POWER}.")
    history: int = entry(History)
    charger: int = entry(Charger, "chargers")


class Action(NamedTuple):
    """The entries of an action."""

    power: int = entry("The power of each charger.", "chargers")


class Flow(NamedTuple):
    """What each step records beside its reward."""

    renewable_available: int = entry("The solar energy, in kWh.")
    renewable_energy: int = entry("The kWh of solar energy that are used.")
    grid_energy: int = entry("The kWh that are imported.")
    unmet_energy: int = entry("The kWh that departing cars still wanted.")
    requested_energy: int = entry("The delivered energy plus the unmet energy.")
    bill: int = entry("The cost of imports and the demand charge, without the penalty.")
    peak_power: int = entry("The rise in the highest import, in kW.")


SEEN = positions(Seen)
CHARGER_SEEN = positions(Charger)
FLOW = positions(Flow)
FEATURES = len(Charger._fields)
