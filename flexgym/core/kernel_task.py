"""The base of the tasks whose step and observation are each one kernel."""

from flexgym.core.task import Opts, State, Task
from flexgym.support.arrays import Integers, Matrix, Singles, Vector
from flexgym.support.compiled.jit import Bound


class KernelTask(Task[Opts, State]):
    """A subclass binds its two kernels to its constants, as `_advance` and `_observe`, when it is made."""

    _advance: Bound
    _observe: Bound

    def advance(
        self, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
    ) -> None:
        self._advance(state, rows, clock, actions, rewards, flows)

    def observe(self, state: State, clock: Integers, out: Singles) -> None:
        self._observe(state, clock, out)
