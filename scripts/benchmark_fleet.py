"""How Fleet grows with its chargers, beside ChargingLot in the same run. Usage: python scripts/benchmark_fleet.py

Times are CPU times, for 256 envs under random actions, resets included. The reference is the search for the prices on
the limit, and then the relaxed play of 1,000 episodes, with an empty cache.
"""

import gymnasium as gym
import numpy as np
from harness import allocated_megabytes, empty_caches, seconds, show

from flexgym.scoring.trial import Trial

ENVS = 256
ROUNDS = 5
CASES = [  # the task, its chargers, and the minutes of a step
    *(("Fleet", chargers, 60) for chargers in (10, 100, 1000)),
    *(("ChargingLot", chargers, 60) for chargers in (10, 100, 500)),
    ("ChargingLot", 20, 15),
    ("ChargingLot", 100, 15),
]


def step_and_memory(task: str, chargers: int, minutes: int) -> tuple[float, float]:
    """Nanoseconds for one charger's step, and the peak megabytes."""
    envs = gym.make_vec(f"flexgym/{task}-v0", ENVS, n_chargers=chargers, step_minutes=minutes)
    actions = np.random.default_rng(0).uniform(-1, 1, (ENVS, chargers)).astype(np.float32)
    steps = envs.unwrapped.task.steps  # type: ignore[attr-defined]

    def episode() -> None:
        envs.reset()
        for _ in range(steps):
            envs.step(actions)

    def first_step() -> None:
        more = gym.make_vec(f"flexgym/{task}-v0", 4 * ENVS, n_chargers=chargers, step_minutes=minutes)
        more.reset(seed=0)
        more.step(np.tile(actions, (4, 1)))

    return 1e9 * seconds(episode, ROUNDS) / (ENVS * steps * chargers), allocated_megabytes(first_step)


def reference_seconds(chargers: int, episodes: int = 1000) -> float:
    with empty_caches():
        return seconds(lambda: Trial("Fleet", {"n_chargers": chargers}, episodes).reference)


def main() -> None:
    reference_seconds(2, 1)  # compiles
    rows = []
    for task, chargers, minutes in CASES:
        step, megabytes = step_and_memory(task, chargers, minutes)
        reference = f"{reference_seconds(chargers):.1f}" if task == "Fleet" else ""
        rows.append([task, f"{chargers:,}", str(minutes), f"{step:.1f}", f"{megabytes:.1f}", reference])
    columns = ["Task", "Chargers", "Minutes a step", "A charger's step, ns", "MB, 1,024 envs", "Reference, seconds"]
    show(columns, rows)


if __name__ == "__main__":
    main()
