"""The speed of an env that is made from a problem, beside that of the built-in task of the same size.

Usage: python scripts/benchmark_problems.py

Each problem is the one that the built-in task states of itself. AncillaryPricing states none, so its problem is written
from its tables. Rounds alternate between the two envs, and the ratio is their median.
"""

import statistics
from typing import Any

import gymnasium as gym
from benchmark_envs import ROUNDS, single, vector
from harness import show

import flexgym

TASKS = ("DeadlineSupply", "RateSupply", "DeadlineSupplyMarkov", "DeadlineArrivals", "BatteryMarkov", "Fleet")


def problem_of(task: str) -> dict[str, Any]:
    env: Any = gym.make(f"flexgym/{task}-v0").unwrapped
    env.reset(seed=0)
    if task != "AncillaryPricing":
        return env.problem()
    market = env.task.market(env.task.load[0], 0)
    fields = {name: getattr(market, name) for name in ("transition", "residual_load", "initial_net_demand")}
    costs = dict(zip(("cost_quadratic", "ramp_up_cost", "ramp_down_cost"), market.costs, strict=True))
    return {
        "market": "ancillary",
        "initial_state": 0,
        "consumers": list(map(dict, market.consumers)),
        **fields,
        **costs,
    }


def main() -> None:
    rows = []
    for task in (*TASKS, "AncillaryPricing"):
        flexgym.register_variant("own/Problem-v0", task, problem=problem_of(task))
        row = [task]
        for make in (vector, single):
            own, built_in = make("own/Problem-v0"), make(f"flexgym/{task}-v0")
            row.append(f"{statistics.median(own() / built_in() for _ in range(ROUNDS)):.2f}")
        rows.append(row)
    show(["Task", "Speed on a problem over the built-in speed: 1,024 envs", "One env"], rows)


if __name__ == "__main__":
    main()
