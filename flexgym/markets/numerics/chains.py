"""The fields that describe a Markov chain in a problem. Without `transition`, all is known."""

from typing import Annotated

import numpy as np
from pydantic import Field, PlainValidator

from flexgym.support.arrays import Array, Matrix
from flexgym.support.schema import Schema, numbers, within

MAX_STATES = 200
MAX_MOVES = 5_000_000  # steps times states squared
POLICY_ENTRIES = 2_000_000


def _table(**rules: bool) -> PlainValidator:
    def check(value: object) -> Array:
        nested = isinstance(value, list | tuple | np.ndarray) and len(value) > 0 and np.ndim(value[0]) > 0
        return numbers(2, **rules)(value) if nested else numbers(1, **rules)(value)[:, None]

    return PlainValidator(check)


# A row for each step and a column for each state, or one number for each step.
StepNumbers = Annotated[Matrix, _table(signed=True)]
StepAmounts = Annotated[Matrix, _table()]
StepCounts = Annotated[Array, _table(whole=True)]


class ChainProblem(Schema):
    """The base of the problems whose inputs may follow a Markov chain."""

    transition: Annotated[Array, PlainValidator(numbers(3))] | None = None
    initial_state: int = Field(0, ge=0)

    def check_chain(self, most_steps: int, most_known: int, **tables: Array) -> None:
        """The first table gives the number of steps: up to `most_known` without a chain."""
        source, first = next(iter(tables.items()))
        states = max(table.shape[1] for table in tables.values())
        if self.transition is not None and len(self.transition):
            states = self.transition.shape[1]
        within(f"{source}: steps", len(first), most_steps if states > 1 else most_known)
        within("states", states, MAX_STATES)
        within("steps times states squared", len(first) * states**2, MAX_MOVES)
        for name, table in tables.items():
            if len(table) != len(first):
                raise ValueError(f"{name} has {len(table)} entries, but {source} has {len(first)}")
            if table.shape[1] not in (1, states):
                raise ValueError(f"{name} has {table.shape[1]} columns, but the chain has {states} states")
        if self.initial_state >= states:
            raise ValueError(f"initial_state is {self.initial_state}, but the last state is {states - 1}")
        if self.transition is None or not len(self.transition):
            if states > 1 and len(first) > 1:
                raise ValueError(f"transition is missing, but a table has a column for each of {states} states")
            return
        if self.transition.shape != (len(first) - 1, states, states):
            raise ValueError(
                f"transition needs a {states} x {states} table for each of the {len(first) - 1} moves between steps, "
                f"got shape {self.transition.shape}"
            )
        sums = self.transition.sum(axis=2)
        if (np.abs(sums - 1) > 1e-6).any():
            step, state = np.unravel_index(np.abs(sums - 1).argmax(), sums.shape)
            raise ValueError(f"transition[{step}][{state}] adds up to {sums[step, state]:g}, not to 1")

    def chain(self, *tables: Array) -> tuple[Array, list[Array]]:
        """The transitions, of which there is at least one, and the tables with a column for each state."""
        moves = self.transition
        if moves is None or not len(moves):
            moves = np.eye(max(table.shape[1] for table in tables))[None]
        shape = (len(tables[0]), moves.shape[1])
        widened = [np.array(np.broadcast_to(one, shape), order="C") for one in tables]
        return moves / moves.sum(axis=2, keepdims=True), widened
