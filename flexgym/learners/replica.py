"""A torch copy of ChargingLot's dynamics, through which a policy's gradient is taken.

It runs beside the kernel, and copies only what actions can change: the stocks, which are what each car still wants
and the peak. It reads all else from the kernel's state. Its slopes ignore `min_power`.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from flexgym.envs.site import lot_layout
from flexgym.envs.site.charging_lot import ChargingLot
from flexgym.envs.site.lot_kernels import State
from flexgym.envs.site.plans import LIMIT, NEED, STOP
from flexgym.errors import InputError
from flexgym.learners.networks import Span
from flexgym.support.arrays import Array, Matrix


class Replica:
    """ChargingLot's step and observation as differentiable functions of the stocks."""

    def __init__(self, task: Any) -> None:
        if not isinstance(task, ChargingLot):
            raise InputError(
                f"apg needs a torch copy of the dynamics, which only ChargingLot has: use ppo on {type(task).__name__}"
            )
        self.task = task
        self.site = task.site
        self.per_span = task.hours / lot_layout.SPAN_HOURS
        at = task.observation_layout.split(np.arange(task.observation_size))
        own = lot_layout.CHARGER_SEEN
        changed = np.r_[at.peak, at.wanted, at.pressure, at.charger.hours_needed, at.charger.laxity, at.charger.urgency]
        self.columns = torch.from_numpy(changed)
        weight = np.zeros((2, lot_layout.FEATURES))
        weight[0, own.laxity] = -2 / self.per_span
        weight[1, own.hours_needed] = 2 / self.per_span
        self.span = Span(weight.tolist(), [1.0, -1.0])
        inside = np.arange(len(self.site.circuits.limit))[:, None] == self.site.seat
        for group in range(len(inside) - 1, 0, -1):
            inside[self.site.circuits.parent[group]] |= inside[group]
        self.circuits = list(zip(_tensor(inside), self.site.circuits.limit.tolist(), strict=True))[:0:-1]

    def stocks(self, state: State) -> Matrix:
        return np.column_stack([state.chargers[..., NEED], state.peak])

    def observe(self, state: State, now: int, stocks: Tensor) -> Tensor:
        """The entries of the observation that depend on the stocks, in the order of `columns`."""
        waits = state.chargers[..., NEED] > 1e-6 * state.chargers[..., LIMIT]
        limit = _tensor(np.where(waits, state.chargers[..., LIMIT], 1))
        left = _tensor(np.where(waits, state.chargers[..., STOP] - now, 1))
        waiting = _tensor(waits)
        need = stocks[:, :-1] * waiting
        needed = need / limit
        laxity = left * waiting - needed
        site = [stocks[:, -1], need.sum(dim=1) * self.per_span, (need / left).minimum(limit).sum(dim=1)]
        urgency = (2 - laxity * (2 * self.task.hours)).clamp(0, 2) * waiting
        cars = [needed * self.per_span, laxity * self.per_span, urgency]
        return torch.cat([torch.stack(site, dim=1) / self.task.unit, *cars], dim=1)

    def advance(self, state: State, now: int, stocks: Tensor, actions: Tensor) -> tuple[Tensor, Tensor]:
        """The next stocks, without the cars that arrive, and the rewards. `state` is that before the step."""
        site = self.site
        need = stocks[:, :-1]
        peak = stocks[:, -1]
        solar, price = (_tensor(table[state.day, now]) for table in (self.task.supply, self.task.spot.table))
        given = ((actions + 1) * _tensor(state.chargers[..., LIMIT] / 2)).minimum(need)
        for inside, limit in self.circuits:
            given = given * (1 - inside * (1 - _share(given @ inside, torch.tensor(limit))))
        given = given * _share(given.sum(dim=1), solar + site.limit)
        load = given.sum(dim=1)
        need = need - given
        unmet = need * _tensor(state.chargers[..., STOP] == now + 1)
        imported = (load - solar).relu()
        welcome = load.minimum(peak) if site.peak_charge > 0 else load.clamp(max=site.limit)
        imported = torch.where(price < 0, imported.maximum(welcome), imported)
        rise = (imported - peak).relu()
        cost = price * imported + site.peak_charge * rise + site.penalty * unmet.sum(dim=1)
        return torch.cat([need - unmet, (peak + rise)[:, None]], dim=1), -cost


def _share(load: Tensor, limit: Tensor) -> Tensor:
    return (limit / load.clamp(min=1e-9)).clamp(max=1)[:, None]


def _tensor(values: Array) -> Tensor:
    return torch.from_numpy(values.astype(np.float32))
