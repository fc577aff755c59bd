"""Seeded random problems. Zeros, ties and the smallest sizes come up often."""

import numpy as np
import trees


class Draw:
    def __init__(self, seed):
        self.generator = np.random.default_rng(seed)

    def count(self, low, high):
        return int(self.generator.integers(low, high + 1))

    def amount(self, high, *shape):
        """At times all zero, and at times whole."""
        values, kind = self.generator.uniform(0, high, shape), self.generator.random()
        return (values * 0 if kind < 0.12 else np.rint(values) if kind < 0.3 else values).tolist()

    def whole(self, high, *shape):
        return np.rint(self.amount(high, *shape)).astype(int).tolist()


def deadline(seed):
    draw = Draw(seed)
    periods = draw.count(1, 6)
    supply = draw.amount(6, draw.count(1, 8), periods)
    return {"market": "deadline", "demand": draw.amount(5, periods), "supply": supply, "firm_price": draw.amount(2)}


def rate(seed):
    draw = Draw(seed)
    slots = draw.count(1, 7)
    rates = [draw.count(0, 4) for _ in range(draw.count(0, 6))]
    return {
        "market": "rate",
        "services": [[draw.count(0, rate * slots), rate] for rate in rates],
        "day_ahead": draw.whole(3, slots),
        "renewable": draw.whole(9, slots),
        "real_time_price": 1.5,
    }


def rate_forward(seed):
    draw = Draw(seed)
    slots = draw.count(1, 5)
    return {
        "market": "rate_forward",
        "service_prices": (np.arange(1, slots + 1) * draw.amount(1.6, slots)).tolist(),
        "max_services": draw.whole(6, slots),
        "day_ahead_price": draw.amount(1.5),
        "real_time_price": draw.amount(4),
        "renewable": draw.whole(8, draw.count(1, 9), slots),
    }


def nonpreemptive(seed):
    draw = Draw(seed)
    slots = draw.count(1, 7)
    loads = [
        {
            "duration": draw.count(1, slots),
            "power": draw.amount(4),
            "utility": draw.amount(25),
            "early_disutility": draw.amount(1, slots),
            "late_disutility": draw.amount(1, slots),
        }
        for _ in range(draw.count(0, 5))
    ]
    costs = {"cost_quadratic": draw.amount(1), "cost_linear": draw.amount(1)}
    return {"market": "nonpreemptive", "loads": loads, "renewable": draw.amount(4, slots), **costs}


def household(seed):
    draw = Draw(seed)
    slots = draw.count(1, 6)

    def appliance():
        start = draw.count(0, slots - 1)
        length, low = draw.count(1, slots - start), draw.amount(0.5)
        high = low + draw.amount(6)
        window = {"start": start, "end": start + length - 1, "value": draw.amount(10, length)}
        return {"energy": length * (low + draw.amount(1) * (high - low)), "min_power": low, "max_power": high, **window}

    return {
        "market": "household",
        "users": [[appliance() for _ in range(draw.count(0, 3))] for _ in range(draw.count(0, 4))],
        "curvature": draw.amount(3),
        "cost_quadratic": draw.amount(0.6, slots),
        "cost_linear": draw.amount(1, slots),
    }


def ancillary(seed):
    draw = Draw(seed)
    stages, states = draw.count(1, 4), draw.count(1, 3)
    transition = np.array(draw.amount(1, states, states)) + 0.1 * np.eye(states)

    weather = [states] * (seed % 3 == 2)

    def consumer():
        both = {"share": draw.amount(1) / 3, "max_power": draw.amount(6), "curvature": draw.amount(3)}
        if draw.count(0, 2):
            return {"kind": "elastic", "value": draw.amount(9, stages, *weather), **both}
        own = {"energy": draw.amount(8), "deadline": draw.count(0, stages - 1), "value": draw.amount(9, *weather)}
        return {"kind": "deferrable", **own, **both}

    return {
        "market": "ancillary",
        "transition": (transition / transition.sum(axis=1, keepdims=True)).tolist(),
        "initial_state": draw.count(0, states - 1),
        "residual_load": (np.array(draw.amount(3, stages, states)) - draw.amount(2)).tolist(),
        "initial_net_demand": draw.amount(3),
        "cost_quadratic": draw.amount(1),
        "ramp_up_cost": draw.amount(3),
        "ramp_down_cost": draw.amount(2),
        "consumers": [consumer() for _ in range(draw.count(0, 3))],
    }


def deadline_spot(seed):
    generator = np.random.default_rng(seed)
    steps, states = generator.integers(1, 6), generator.integers(1, 4)
    return {
        "market": "deadline_spot",
        "demand": (generator.uniform(-1, 8, steps).clip(min=0)).tolist(),
        "supply": generator.uniform(-3, 6, (steps, states)).clip(min=0).tolist(),
        "prices": (0.2 * np.sinh(generator.normal(0.5, 1.2, (steps, states)))).tolist(),
        "max_purchase": float(generator.choice([0, 1.5, 4, 30])),
        "markup": float(generator.choice([0, 0.05, 0.5])),
        **trees.chain(generator, steps, states),
    }


def battery(seed):
    generator = np.random.default_rng(seed)
    states = generator.integers(1, 4)
    steps = generator.integers(1, {1: 20, 2: 6, 3: 5}[states])
    prices, capacity = (
        generator.uniform(-0.3, 0.5, (steps, states)),
        float(generator.choice([0, 1, 3, 8], p=[0.05, 0.3, 0.35, 0.3])),
    )
    limits = {
        "import_limit": generator.uniform(1, 5),
        "export_limit": generator.choice([0, 1.2]),
        "final": capacity / 2,
    }
    return {
        "market": "battery",
        "step_hours": float(generator.choice([0.5, 1])),
        "load": generator.uniform(0, 2, (steps, states)).tolist(),
        "supply": generator.uniform(-2, 4, (steps, states)).clip(min=0).tolist(),
        "import_prices": prices.tolist(),
        "export_prices": (prices - 0.08 if seed % 2 else 0 * prices + 0.07).tolist(),
        "capacity": capacity,
        "power": generator.uniform(0.5, 5),
        "charge_efficiency": generator.uniform(0.7, 1),
        "discharge_efficiency": generator.uniform(0.7, 1),
        "initial": capacity * generator.random(),
        "peak_charge": generator.random() if states == 1 and seed % 3 else 0,
        **{name: float(value) for name, value in limits.items() if generator.random() < 0.5},
        **trees.chain(generator, steps, states),
    }


def deadline_arrivals(seed):
    generator = np.random.default_rng(seed)
    periods, states = generator.integers(1, 5), generator.integers(1, 3)
    return {
        "market": "deadline_arrivals",
        "offers": int(generator.integers(1, 3)),
        "arrival": generator.random(periods).tolist(),
        "deadline_shares": generator.dirichlet(np.ones(generator.integers(1, 4))).tolist(),
        "values": [generator.uniform(0, 0.5), 1.0],
        "supply": generator.integers(0, 3, (periods, states)).tolist(),
        "firm_price": generator.uniform(0.3, 1.5),
        "objective": ["welfare", "profit"][seed % 2],
        **trees.chain(generator, periods, states),
    }


def fleet(seed, chargers=3, steps=4, limited=False):
    generator = np.random.default_rng(seed)
    states, unit = 1 + (seed % 4 > 0), generator.choice([0.001, 3.7, 500.0])
    cars = [{"need": int(generator.integers(1, 4)), "stay": int(generator.integers(1, steps + 2))} for _ in range(2)]
    problem = {
        "market": "fleet",
        "n_chargers": chargers,
        "unit": unit,
        "cars": [car | {"share": share} for car, share in zip(cars, (0.3, 0.7), strict=True)],
        "arrival": generator.uniform(0.2, 1, steps).tolist(),
        "early": [0, 0.2, 0.4][seed % 3],
        "unmet_penalty": generator.uniform(0.3, 1),
        "prices": generator.uniform(-0.1, 0.6, (steps, states)).tolist(),
        **trees.chain(generator, steps, states),
    }
    if seed % 2:
        problem |= {"max_need": 4, "wear": generator.uniform(0, 0.05)}
    if limited:
        problem["site_limit"] = unit * chargers * generator.uniform(0.1, 0.6)
    return problem


def charging(seed):
    generator = np.random.default_rng(seed)
    times = np.sort(generator.integers(0, 9, (5, 2)), axis=1).tolist()
    return {
        "market": "charging",
        "step_hours": 0.5,
        "cars": [
            {"arrival": first, "departure": stop, "energy": generator.uniform(0, 12), "power": generator.uniform(3, 11)}
            for first, stop in times
        ],
        "prices": generator.normal(0.1, 0.2, 8).tolist(),
        "supply": generator.exponential(1, 8).tolist(),
        "site_limit": generator.uniform(2, 15),
        "circuits": [{"cars": [0, 1], "limit": 5}, {"cars": [0, 1, 2], "limit": 8}],
        "unmet_penalty": generator.uniform(0.1, 1),
        "peak_charge": 0.05 * (seed % 3),
        "min_power": 2.5 * (seed % 2),
    }
