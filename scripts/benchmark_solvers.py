"""Time and peak memory of `flexgym.solve` on large problems, and on a tenth of each.

Usage: python scripts/benchmark_solvers.py

Each problem runs in a process of its own, after a tiny one has loaded the libraries and the compiled kernels. Memory
is the growth of the process's peak during the call. Integer searches run with their default time limit, but for the
row marked "relaxed".
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from harness import in_a_fresh_process, process_megabytes, show

import flexgym
from flexgym.data.appliances import neighbourhood
from flexgym.data.profiles import bundled

Problem = dict[str, Any]


def days(name: str, steps: int, count: int, mean: float) -> np.ndarray:
    table = bundled(name).resample(steps)
    return table[np.arange(count) % len(table)] * mean / table.mean()


def deadline(paths: int, draw: np.random.Generator) -> Problem:
    supply = days("mixed", 96, paths, 1.0)
    supply *= draw.uniform(0.5, 1.5, (paths, 1))
    return {"market": "deadline", "demand": draw.uniform(0, 2, 96), "supply": supply, "firm_price": 0.2}


def rate(services: int, draw: np.random.Generator) -> Problem:
    rates = draw.integers(1, 5, services)
    pairs = np.column_stack([draw.integers(0, 96 * rates + 1), rates])
    renewable = np.rint(days("mixed", 96, 150, pairs[:, 0].sum() / 96)[-1])
    return {"market": "rate", "services": pairs, "renewable": renewable, "real_time_price": 0.2}


def rate_forward(paths: int, draw: np.random.Generator) -> Problem:
    return {
        "market": "rate_forward",
        "service_prices": np.arange(1, 25) * draw.uniform(0.7, 1.3, 24),
        "max_services": draw.integers(1, 10, 24),
        "day_ahead_price": 1.0,
        "real_time_price": 2.5,
        "renewable": np.rint(days("mixed", 24, 365, 30)[np.linspace(0, 364, paths).astype(int)]),
    }


def nonpreemptive(count: int, draw: np.random.Generator) -> Problem:
    def load() -> Problem:
        duration = int(draw.integers(1, 17))
        opens = draw.integers(0, 64)
        steps = np.arange(96)
        early = (opens - steps).clip(min=0)
        late = (steps - opens - duration - 16).clip(min=0)
        rates = {"early_disutility": 0.01 * early**2, "late_disutility": 0.01 * late**2}
        return {"duration": duration, "power": draw.uniform(1, 4), "utility": duration * draw.uniform(2, 8), **rates}

    renewable = days("mixed", 96, 150, count / 10)[-1]
    costs = {"cost_quadratic": 4 / count, "cost_linear": 0.3}
    return {"market": "nonpreemptive", "loads": [load() for _ in range(count)], "renewable": renewable, **costs}


def relaxed(count: int, draw: np.random.Generator) -> Problem:
    return {**nonpreemptive(count, draw), "time_limit": 0}


def ancillary(steps: int, draw: np.random.Generator) -> Problem:
    load = days("load", steps, 10, 2.0)[-1]
    consumers = [
        {"kind": "elastic", "share": 0.25, "max_power": 4.0, "value": load * draw.uniform(2, 4), "curvature": 1.5}
        for _ in range(4)
    ]
    return {
        "market": "ancillary",
        "transition": 0.9 * np.eye(5) + 0.02,
        "initial_state": 2,
        "residual_load": load[:, None] - np.linspace(0, 2, 5),
        "initial_net_demand": 2.0,
        "cost_quadratic": 0.5,
        "ramp_up_cost": 4.0,
        "ramp_down_cost": 1.0,
        "consumers": consumers,
    }


CASES: list[tuple[str, Callable[[int, np.random.Generator], Problem], int]] = [
    ("deadline: 96 steps, {:,} paths", deadline, 100_000),
    ("rate: 96 steps, {:,} services", rate, 100_000),
    ("rate_forward: 24 steps, {:,} paths", rate_forward, 365),
    ("nonpreemptive, relaxed: 96 steps, {:,} loads", relaxed, 1000),
    ("nonpreemptive: 96 steps, {:,} loads", nonpreemptive, 1000),
    ("ancillary: 5 weather states, {:,} steps", ancillary, 288),
    ("household: 9 appliances each, {:,} households", neighbourhood, 100),
]


def measure(case: int, size: int) -> tuple[float, float, str]:
    build = CASES[case][1]
    flexgym.solve(build(2, np.random.default_rng(0)))
    problem = build(size, np.random.default_rng(0))
    before = process_megabytes()
    began = time.perf_counter()
    answer = flexgym.solve(problem)
    taken = time.perf_counter() - began
    value = answer.get("integer_profit", answer.get("integer_welfare"))
    gap = "" if value is None else "optimal" if answer["integer_optimal"] else f"{answer['integer_gap'] / value:.1e}"
    return taken, process_megabytes() - before, gap


def main() -> None:
    rows = []
    for case, (label, _, size) in enumerate(CASES):
        small, full = (in_a_fresh_process(measure, case, count) for count in (round(size / 10), size))
        figures = [f"{full[0]:.2f}", f"{full[1]:.0f}", full[2], f"{small[0]:.2f}", f"{small[1]:.0f}"]
        rows.append([label.format(size), *figures, f"{full[0] / small[0]:.1f}"])
    show(["Problem", "Seconds", "MB", "Integer gap", "A tenth: seconds", "MB", "Time ratio"], rows)


if __name__ == "__main__":
    main()
