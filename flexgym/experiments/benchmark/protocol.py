"""Version 0 of the benchmark's protocol. A released version never changes."""

from flexgym.data.splits import FOLDS
from flexgym.experiments.trials.protocol import Case, Protocol

TASKS = {
    "DeadlineSupply": Case("flexgym/DeadlineSupply-v0", {}),
    "DeadlineReport": Case("flexgym/DeadlineReport-v0", {}),
    "DeadlineArrivals": Case("flexgym/DeadlineArrivals-v0", {}),
    "DeadlineSupplyMarkov": Case("flexgym/DeadlineSupplyMarkov-v0", {}),
    "RateSupply": Case("flexgym/RateSupply-v0", {}),
    "NonPreemptive": Case("flexgym/NonPreemptive-v0", {}),
    "AncillaryPricing": Case("flexgym/AncillaryPricing-v0", {}),
    "HouseholdSchedule": Case("flexgym/HouseholdSchedule-v0", {}),
    "BatteryMarkov": Case("flexgym/BatteryMarkov-v0", {}),
    "Fleet": Case("flexgym/Fleet-v0", {}),
    "FleetSmall": Case("flexgym/Fleet-v0", {"n_chargers": 10, "site_limit": "none"}),
}

PROTOCOL = Protocol(version=0, cases=TASKS, seeds=FOLDS, steps=1_000_000, episodes=1000, turns_folds=True)

# On the tasks of the group `sanity` a short rule is optimal, so they only show that a learner works at all.
SANITY = ("DeadlineSupply", "DeadlineReport", "RateSupply", "AncillaryPricing", "HouseholdSchedule")
GROUPS = {"hard": tuple(task for task in TASKS if task not in SANITY), "sanity": SANITY}
