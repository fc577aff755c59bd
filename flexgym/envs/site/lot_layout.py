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

    waits: int = entry("1 if a car here wants energy. All the charger's entries are 0 if none does.")
    hours_needed: int = entry(f"The time that the car needs at full power, {TIME}.")
    hours_left: int = entry(f"The time until it leaves, {TIME}.")
    laxity: int = entry("How long it could still wait: `hours_left` less `hours_needed`.")
    urgency: int = entry("Rises from 0 to 2 over the last hour of laxity.")
    max_power: int = entry("The most power that the car takes, divided by `charger_power`.")
    later_sun: int = entry(
        "On the mean training day: `supply_now` averaged over the rest of its stay, less that of now."
    )
    later_price: int = entry(f"The same for `price_now`, multiplied by {PRICE_GAIN}.")


class Seen(NamedTuple):
    """The entries of an observation."""

    clock: int = entry("The share of the day gone.")
    weekend: int = entry("1 on a Saturday or Sunday.")
    peak: int = entry(f"The highest import so far, in kW, {POWER}.")
    wanted: int = entry(f"The kWh that all cars still want, divided by {SPAN_HOURS} hours of the power unit.")
    pressure: int = entry(f"The kW that would charge each car evenly until it leaves, {POWER}.")
    history: int = entry(History)
    charger: int = entry(Charger, "chargers")


class Action(NamedTuple):
    """The entries of an action."""

    power: int = entry("That charger's power: none at -1, and the most that its car takes at 1.", "chargers")


class Flow(NamedTuple):
    """What each step records beside its reward."""

    renewable_available: int = entry("The solar energy, in kWh.")
    renewable_energy: int = entry("The part of it that is used.")
    grid_energy: int = entry("Imported, in kWh.")
    unmet_energy: int = entry("The kWh that the cars that leave still wanted.")
    requested_energy: int = entry("Delivered and unmet energy together.")
    bill: int = entry("The cost of imports and the demand charge, without the penalty.")
    peak_power: int = entry("The rise in the highest import, in kW.")


SEEN = positions(Seen)
CHARGER_SEEN = positions(Charger)
FLOW = positions(Flow)
FEATURES = len(Charger._fields)
