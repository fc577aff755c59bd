"""The parts of a task's page that its docstring does not hold: its picture's caption, and its discrete choices."""

from typing import NamedTuple


class Texts(NamedTuple):
    """What the page of one task or game says beside its docstring."""

    dynamics: str  # the function that takes a step, as `module:name` within flexgym.envs
    caption: str  # it follows a sentence that names the policy, and describes the picture of scripts/plot_tasks.py
    choices: str = ""  # a game has none
    rounding: str = ""  # the reason for a rounded score that would otherwise surprise


PRIORITIES = "Each priority has 21 evenly spaced levels from -1 to 1."
DEADLINE_CHOICES = (
    "The purchase has 21 levels from nothing to the largest purchase. The levels lie closest together near 0, because "
    f"most purchases are small. {PRIORITIES}"
)
RATE_CHOICES = (
    "The first choice is the number of whole units to buy. If the largest purchase is more than 1,000 units, the "
    f"purchase has 21 levels instead. {PRIORITIES}"
)
BATTERY_CHOICES = (
    "The power has 21 levels from full discharge to full charge, and level 10 leaves the battery idle. The levels lie "
    "closest together near 0, because a home's load is small beside its battery's power."
)
SOURCES = "The bars are the energy that each source delivers, and the black line is the free supply."
BATTERY_SERIES = (
    "The bars are the power into the battery, the black line is the net import, and the orange line is what the net "
    "import would be without a battery."
)
ORDERS = "The bars are the total orders for each deadline, which equal the true needs, and the purple line is the menu."
HOUSEHOLD_LOADS = "The households' scheduled load is stacked on the background load, in steps of two hours from 8:00."
SCHEDULED_LOADS = (
    "The bars are the scheduled load, and the black line is the renewable output. The price of energy rises with the "
    "part of the load that thermal energy must cover."
)

TEXTS = {
    "DeadlineSupply": Texts(
        dynamics="common.dispatch:_advance",
        caption=f"{SOURCES} The midday sun serves the evening's deadlines early, so that from 8:00 the supplier "
        "buys nothing until the last hour.",
        choices=DEADLINE_CHOICES,
    ),
    "DeadlineSupplySpot": Texts(
        dynamics="common.dispatch:_advance",
        caption=f"{SOURCES} The supplier buys ahead in the cheap hours of the afternoon, and so needs nothing in "
        "the evening's price peak.",
        choices=DEADLINE_CHOICES,
    ),
    "DeadlineSupplyMarkov": Texts(
        dynamics="common.dispatch:_advance",
        caption=f"{SOURCES} On this dull day, the supplier buys as much as it may in the three cheap hours after "
        "midnight, and has delivered everything before the evening's price peak.",
        choices=DEADLINE_CHOICES,
    ),
    "DeadlineReport": Texts(
        dynamics="deadline.report:_settle",
        caption="The bar is the consumer's order, and the purple line is the menu. She orders her whole quantity at "
        "her true deadline, although later deadlines are cheaper.",
        choices="The agent chooses the one deadline at which she orders her whole quantity. She can then neither "
        "split her order nor order less.",
    ),
    "DeadlinePricing": Texts(
        dynamics="deadline.pricing:DeadlinePricing.advance",
        caption="The bars are the demand, and the black line is the mean forecast. The posted prices fall with the "
        "deadline. On the path that came true the supply never fell short, so every realised marginal cost was 0.",
        choices="Each deadline's price has 21 evenly spaced levels from 0 to the firm price.",
    ),
    "DeadlineArrivals": Texts(
        dynamics="deadline.arrivals:_advance",
        caption="The bars are the units delivered in each hour, and the orange line is the units sold. Buyers pay "
        "little while the free supply is ample, and more in the evening, when it is scarce.",
        choices="Each deadline's price has 21 evenly spaced levels from the lowest value of a consumer to the highest.",
        rounding="A score above 1 is sampling error, since `dp` is optimal only in expectation.",
    ),
    "RateSupply": Texts(
        dynamics="common.dispatch:_advance",
        caption=f"{SOURCES} At midday the services' rates limit how much of the sun can be used. The supplier buys "
        "more and more in the evening, as services run out of laxity.",
        choices=RATE_CHOICES,
    ),
    "RateSupplySpot": Texts(
        dynamics="common.dispatch:_advance",
        caption=f"{SOURCES} The supplier buys most in the cheaper hours, and least in the two price peaks.",
        choices=RATE_CHOICES,
    ),
    "RateForward": Texts(
        dynamics="rate.forward:_advance",
        caption="The bars are the mean forecast and the day-ahead purchase, with the steps sorted by their total "
        "supply. The black line is the demand-duration curve of the services sold: at position k, it counts the "
        "services that last more than k steps.",
        choices="Each entry has 21 evenly spaced levels from -1 to 1. For a day-ahead purchase, the 11 levels up to 0 "
        "all buy nothing.",
    ),
    "NonPreemptive": Texts(
        dynamics="nonpreemptive.planner:_advance",
        caption="The bars are the running load, split by the source that covers it, and the black line is the "
        "renewable output. Most of the load runs on renewable energy, and thermal energy is needed only after noon.",
        choices="For each type, choice 0 waits, and choice 1 starts all of its loads.",
        rounding="The relaxed plan often spreads a type over several starts, which these choices cannot do.",
    ),
    "AncillaryPricing": Texts(
        dynamics="ancillary.pricing:_advance",
        caption="The bars are the consumers' draw. A low price raises the draw before the morning's rise in the "
        "residual load (orange), and a high price lowers it afterwards, so that the net demand (black) rises gently.",
        choices="The price has 21 evenly spaced levels from 0 to 0.6.",
    ),
    "AncillaryConsumer": Texts(
        dynamics="ancillary.consumer:_advance",
        caption="The bars are the consumer's draws, and the black line falls to 0 at her deadline. She draws most of "
        "her energy in the early morning, when the expected q makes the whole price (purple) much lower than p + w.",
        choices="The draw has 21 evenly spaced levels from nothing to a full draw.",
    ),
    "HouseholdSchedule": Texts(
        dynamics="household.schedule:_advance",
        caption="The bars are the energy that all appliances use, and the purple line is the price. The household "
        "uses only standby power in the evening's price peak, and no energy is forced.",
        choices="Each appliance's power has 21 evenly spaced levels from its standby power to its top power.",
    ),
    "HouseholdReport": Texts(
        dynamics="household.report:HouseholdReport.advance",
        caption="The lines are her true and her declared values, which coincide, and the bars are the schedule that "
        "she is given. The provider runs her appliance where her value is highest relative to the cost.",
        choices="The declared value of each step has 21 evenly spaced levels from 2 to 10.",
    ),
    "BatteryMarkov": Texts(
        dynamics="site.home:step",
        caption=f"{BATTERY_SERIES} The battery charges from the sun or at low prices, and discharges in price peaks.",
        choices=BATTERY_CHOICES,
    ),
    "Battery": Texts(
        dynamics="site.home:step",
        caption=f"{BATTERY_SERIES} On the first day, the battery stores the morning's sun and sells it in the "
        "afternoon's price peak.",
        choices=BATTERY_CHOICES,
    ),
    "ChargingLot": Texts(
        dynamics="site.lot_kernels:advance",
        caption="The bars are the charging power, split by its source, and the black line is the solar power. Most "
        "of the morning's imports come before the price rises, and around noon the cars charge on the sun alone.",
        choices="For each charger, choice 0 is off, and choice 1 asks for the most power that its car can take.",
        rounding="Rounding switches off every charger for which `mpc` asks less than half power, so cars leave "
        "without the last of their energy, and the site pays the penalty. Switching such a charger on would not "
        "overfill its car, so this score says little of what a policy can reach with these choices.",
    ),
    "Fleet": Texts(
        dynamics="fleet.kernels:advance",
        caption="The green bars are the site's import, which reaches the limit in the morning and falls during the "
        "price peak. The blue bars are energy that departing cars still needed.",
        choices="For each charger, choice 0 is off, and choice 1 is full power. With `discharge` there are three "
        "choices: 0 takes energy back at full power, 1 is off, and 2 charges at full power.",
    ),
    "DeadlineMarket": Texts(dynamics="deadline.mechanism:DeadlineMechanism.advance", caption=ORDERS),
    "DeadlineMarket-v1": Texts(dynamics="deadline.mechanism:DeadlineMechanism.advance", caption=ORDERS),
    "AncillaryMarket": Texts(
        dynamics="ancillary.market:AncillaryMarket.advance",
        caption="The bars are the draws of the elastic and of the deferrable consumer, each divided by the number of "
        "agents. The deferrable consumer times her draws so that the net demand (black) stays nearly flat.",
    ),
    "HouseholdMarket": Texts(dynamics="household.mechanism:HouseholdMechanism.settle", caption=HOUSEHOLD_LOADS),
    "HouseholdMarket-v1": Texts(dynamics="household.mechanism:HouseholdMechanism.settle", caption=HOUSEHOLD_LOADS),
    "NonPreemptiveMarket": Texts(dynamics="nonpreemptive.mechanism:LoadMechanism.settle", caption=SCHEDULED_LOADS),
    "NonPreemptiveMarket-v1": Texts(dynamics="nonpreemptive.mechanism:LoadMechanism.settle", caption=SCHEDULED_LOADS),
}
