"""Steps a second of every task, as ratios to Gymnasium's CartPole in the same run.

Usage: python scripts/benchmark_envs.py [TASK ...]

Actions are uniformly random and drawn before the clock starts, for CartPole too. Resets are timed, and the calls
that only reset are not counted as steps. Rounds alternate between CartPole and the task; the ratio is their median.
"""

import statistics
import sys
import time
from collections.abc import Callable

import gymnasium as gym

from flexgym.registry import TASKS

ENVS, ROUNDS, SECONDS = 1024, 7, 0.25


def vector(env_id: str) -> Callable[[], float]:
    envs = gym.make_vec(env_id, ENVS, vectorization_mode="vector_entry_point")
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in range(16)]
    length = getattr(getattr(envs, "task", None), "steps", None)
    calls = length + 1 if length else 100  # CartPole gets credit for its reset calls too

    def measure() -> float:
        envs.reset(seed=0)
        steps, began = 0, time.perf_counter()
        while time.perf_counter() - began < SECONDS:
            for call in range(calls):
                envs.step(actions[(steps + call) % len(actions)])
            steps += length or calls
        return ENVS * steps / (time.perf_counter() - began)

    return measure


def single(env_id: str) -> Callable[[], float]:
    env = gym.make(env_id)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(499)]

    def measure() -> float:
        env.reset(seed=0)
        steps, began = 0, time.perf_counter()
        while time.perf_counter() - began < SECONDS:
            for action in actions:
                _, _, terminated, truncated, _ = env.step(action)
                if terminated or truncated:
                    env.reset()
            steps += len(actions)
        return steps / (time.perf_counter() - began)

    return measure


def compare(make: Callable[[str], Callable[[], float]], env_id: str) -> tuple[float, float]:
    ours, cartpole = make(env_id), make("CartPole-v1")
    ours()  # compiles, or loads the compiled kernels
    rounds = [(ours(), cartpole()) for _ in range(ROUNDS)]
    return statistics.median(a for a, _ in rounds), statistics.median(a / b for a, b in rounds)


def main() -> None:
    print(f"| Task | {ENVS:,} envs, steps/s | Ratio to vector CartPole | One env, steps/s | Ratio to CartPole |")
    print("| --- | ---: | ---: | ---: | ---: |")
    for name in sys.argv[1:] or TASKS:
        many, many_ratio = compare(vector, TASKS[name].id)
        one, one_ratio = compare(single, TASKS[name].id)
        print(f"| {name} | {many:,.0f} | {many_ratio:.3g} | {one:,.0f} | {one_ratio:.2f} |", flush=True)


if __name__ == "__main__":
    main()
