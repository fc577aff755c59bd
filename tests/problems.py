"""Seeded random problems. Zeros, ties and the smallest sizes come up often."""

import numpy as np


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
