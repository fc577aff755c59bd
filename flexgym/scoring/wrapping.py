"""Find which kind of env a user's `wrap` takes, and put episodes into it."""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

from flexgym.core.batch import Batch
from flexgym.core.forms import Form
from flexgym.core.origin import Origin
from flexgym.core.single import FlexEnv
from flexgym.core.task import Task
from flexgym.errors import InputError
from flexgym.scoring.episodes import Begin, Episodes, InVectorWrappers, InWrappers, Wrap

Interface = Literal["env", "SB3 VecEnv", "vector env"]


@dataclass(frozen=True)
class Wrapping:
    """The form in which one policy meets the task, and its wrappers if it has any."""

    origin: Origin
    form: Form
    wrap: Wrap | None = None
    takes: Interface = "env"

    @classmethod
    def of(cls, wrap: Wrap | None, task: Task, origin: Origin, form: Form) -> "Wrapping":
        """Offer `wrap` an env of each kind in turn, since a function does not say which it takes."""
        if wrap is None:
            return cls(origin, form)
        begin = partial(Batch.begun, task)
        try:
            with warnings.catch_warnings(action="ignore"):
                wrap(FlexEnv._around(origin.task, begin(0, 1), origin, form))
            return cls(origin, form, wrap)
        except Exception as error:
            errors: dict[Interface, Exception] = {"env": error}
        for takes in ("SB3 VecEnv", "vector env"):
            if takes == "SB3 VecEnv" and "stable_baselines3" not in sys.modules:
                continue
            wrapping = cls(origin, form, wrap, takes)
            try:
                with warnings.catch_warnings(action="ignore"):
                    wrapping.episodes(begin, range(1))
            except InputError:
                raise
            except Exception as error:
                errors[takes] = error
            else:
                return wrapping
        if len({repr(error) for error in errors.values()}) == 1:  # the kind of env is not the cause
            raise errors["env"]
        tried = " ".join(f"Given one {takes}, it raised {error!r}." for takes, error in errors.items())
        raise InputError(f"wrap takes no kind of env that flexgym has. {tried}") from errors["env"]

    def around(self, inner: Callable[[object], object]) -> "Wrapping":
        """The same wrappers, with one more beneath them."""
        outer = self.wrap
        assert outer is not None
        return replace(self, wrap=lambda env: outer(inner(env)))

    def episodes(self, begin: Begin, seeds: range, day: object = None) -> Episodes:
        if self.wrap is None:
            return Episodes(begin(seeds[0], len(seeds)), self.form)
        if self.takes == "env":
            return InWrappers(begin, seeds, self.origin, self.form, self.wrap, None if day is None else {"day": day})
        if self.takes == "vector env":
            return InVectorWrappers(self.origin.task, begin(seeds[0], len(seeds)), self.form, self.wrap)
        from flexgym.scoring.sb3_episodes import InSB3Wrappers  # late, since it brings torch

        return InSB3Wrappers(self.origin.task, begin(seeds[0], len(seeds)), self.form, self.wrap)
