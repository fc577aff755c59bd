"""What the tasks share that play a user's own problem. Nothing of it is rescaled, fitted, dated or split."""

from pathlib import Path
from typing import Annotated, Any, NoReturn

import numpy as np
from pydantic import BeforeValidator, Field

from flexgym.core.draws import uniforms
from flexgym.core.task import Opts, State, Task, TaskOptions
from flexgym.data.chains import GivenChain
from flexgym.data.sources import problem_fields
from flexgym.errors import InputError
from flexgym.markets.numerics.chains import ChainProblem
from flexgym.support.arrays import Array, Integers, Keys
from flexgym.support.notes import Note, Topic

MAX_STEPS = 1000  # of a task whose action has an entry for each step


def _as_fields(problem: object) -> dict[str, Any] | None:
    return None if problem is None else problem_fields(problem, Path())


ProblemOption = Annotated[Any, BeforeValidator(_as_fields)]


def problem_option(market: str) -> Any:
    text = f"[Your own model](own-model.md), as a dict or a file: a problem of the market `{market}` for `solve`."
    return Field(None, description=text)


class OwnProblem(Task[Opts, State]):
    """Comes first among the bases of a task that plays the option `problem`."""

    market_name: str
    dated = False

    def read_problem(self, options: TaskOptions) -> Any:
        """Check the problem as `solve` does, and return it as its market's `Problem`."""
        from flexgym.markets.problems import check  # late, since it brings every market

        fields = dict(options)["problem"]
        if fields.get("market", self.market_name) != self.market_name:
            self.refuse("market", f"is {fields['market']!r}, but this task plays the market {self.market_name!r}")
        return check(fields)[1]

    def refuse(self, field: str, reason: str) -> NoReturn:
        raise InputError(f"{type(self).__name__.removeprefix('Own')}: the problem's {field} {reason}")

    def check_steps(self, field: str, steps: int, most: int = MAX_STEPS) -> None:
        if steps > most:
            self.refuse(field, f"has {steps:,} steps, which is past this task's limit of {most:,}")

    def note_draws(self, drawn: str) -> None:
        """Say what an episode draws."""
        self.unused.add("problem")
        text = f"Each episode draws {drawn}. Training and test episodes are separate draws from this one model."
        self.notes.append(Note(Topic.MODEL, text))


class OwnChain(OwnProblem[Opts, State]):
    """The same, for a problem whose inputs follow a Markov chain."""

    def note_chain(self, chain: GivenChain) -> None:
        self.note_draws(f"a path of your {chain.states}-state chain")

    def problem(self, state: State, row: int) -> dict[str, Any]:
        return dict(dict(self.options)["problem"])

    def portraits(self, observations: Array, actions: Array) -> list:
        """A problem has no time of day to draw a policy against."""
        return []


def chain_of(problem: ChainProblem, transition: Array, steps: int, classes: int) -> GivenChain:
    """The problem's chain, with a move after every step. The move after the last step is never made."""
    moves = transition[np.arange(steps) % len(transition)]
    return GivenChain(moves, problem.initial_state, classes)


def draw_paths(key: Keys, rows: Integers, count: int) -> Integers:
    """For each of the rows, one of so many equally likely paths. The other rows get path 0."""
    paths = np.zeros(len(key), np.int64)
    paths[rows] = uniforms(key[rows] ^ np.uint64(2**63), 1)[:, 0] * count
    return paths
