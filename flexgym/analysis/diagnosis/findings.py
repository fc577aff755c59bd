"""What the graded steps show: when the regret falls, in which states, and how unevenly."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flexgym.analysis.diagnosis.grading import Grading
from flexgym.analysis.diagnosis.steps import Steps
from flexgym.core.task import Task, entry_names
from flexgym.scoring.intervals import Interval, mean_interval
from flexgym.scoring.oracles.fleet import FleetOracle
from flexgym.support.arrays import Array, Integers, Matrix, Vector

BANDS = 8
SAMPLE = 50_000  # steps, or items, among which the entries that matter are looked for
WORST = 0.01


class Bands(NamedTuple):
    """The cases, grouped by one entry of the state into bands that hold about as many."""

    name: str
    centres: Vector
    edges: Matrix  # (bands, 2): the least and the greatest value in each
    counts: Integers
    regrets: Vector  # the mean in each
    explained: float  # the share of the regret's variance that the bands account for
    band: Integers  # of each case

    @classmethod
    def of(cls, name: str, entry: Array, regrets: Vector) -> "Bands":
        cuts = np.unique(entry)
        if len(cuts) > 2 * BANDS:
            cuts = np.unique(np.quantile(entry, np.arange(1, BANDS + 1) / BANDS, method="lower"))
        band = np.searchsorted(cuts, entry)
        counts = np.bincount(band)
        means = np.bincount(band, regrets) / counts
        spread = regrets.var()
        explained = counts @ (means - regrets.mean()) ** 2 / len(regrets) / spread if spread > 0 else 0.0
        edges = np.array([[entry[band == index].min(), cut] for index, cut in enumerate(cuts)])
        return cls(name, np.bincount(band, entry) / counts, edges, counts, means, float(explained), band)

    def mean(self, values: Array) -> Vector:
        return np.bincount(self.band, values) / self.counts


class Decisions(NamedTuple):
    """A sample of decisions with their states. On Fleet each is that of one charger, and elsewhere that of a step."""

    noun: str
    names: list[str]  # of the state's entries
    states: Array
    action_names: list[str]
    actions: Array
    reference_actions: Array
    regrets: Vector


@dataclass
class Findings:
    """The figures of a diagnosis. Each is worked out when it is first needed."""

    task: Task
    grading: Grading
    steps: Steps
    clusters: Integers  # episodes with one number count as one draw
    rounding: float  # a regret up to this is none

    @cached_property
    def regret(self) -> float:
        return float(self.steps.regrets.sum(axis=1).mean())

    @cached_property
    def regret_interval(self) -> Interval:
        return mean_interval(self.steps.regrets.sum(axis=1), self.clusters)

    @property
    def loses(self) -> bool:
        return self.regret > self.rounding

    @cached_property
    def by_step(self) -> Vector:
        return self.steps.regrets.mean(axis=0)

    @cached_property
    def shares_of_worst(self) -> Vector:
        """Entry i: the share of all losses that lies in the i + 1 costliest steps."""
        losses = np.sort(self.steps.regrets.ravel().clip(min=0))[::-1].cumsum()
        return losses / (losses[-1] or 1.0)

    @property
    def worst_share(self) -> float:
        return float(self.shares_of_worst[int(np.ceil(WORST * len(self.shares_of_worst))) - 1])

    @cached_property
    def critic_error(self) -> float | None:
        critic = self.steps.critic
        return None if critic is None else float(np.sqrt(np.square(critic - self.steps.values).mean()))

    @cached_property
    def decisions(self) -> Decisions:
        steps = self.steps
        task = self.task
        oracle = self.grading.oracle
        most = SAMPLE // task.action_size * 4 if isinstance(oracle, FleetOracle) else SAMPLE
        picks = np.random.default_rng(0).permutation(steps.regrets.size)[:most]
        seen, actions, others = (
            table.reshape(steps.regrets.size, -1)[picks]
            for table in (steps.observations, steps.actions, steps.reference_actions)
        )
        names = entry_names(task, "observation")
        if isinstance(oracle, FleetOracle) and task.items:
            first = task.observation_size - task.items.number * task.items.features
            items = seen[:, first:].reshape(len(seen), task.items.number, -1)
            case, item = np.nonzero(items[..., 0])
            if len(case):
                own_names = [name.partition(".")[2] for name in names[first : first + task.items.features]]
                states = np.hstack([seen[case, :first], items[case, item]])
                regrets = oracle.item_regrets(seen, actions)[case, item]
                chosen = actions[case, item, None], others[case, item, None]
                return Decisions("decision for one car", names[:first] + own_names, states, ["power"], *chosen, regrets)
        return Decisions(
            "step", names, seen, entry_names(task, "action"), actions, others, steps.regrets.ravel()[picks]
        )

    @cached_property
    def entries(self) -> list[Bands]:
        """The entries of the state, but for the clock, that tell most about the regret. Of near twins, one is kept."""
        decisions = self.decisions
        varying = [
            index
            for index in np.flatnonzero(np.ptp(decisions.states, axis=0)).tolist()
            if decisions.names[index] != "clock"
        ]
        found = {
            index: Bands.of(decisions.names[index], decisions.states[:, index], decisions.regrets) for index in varying
        }
        kept: list[int] = []
        for index in sorted(found, key=lambda one: -found[one].explained):
            twins = (abs(np.corrcoef(decisions.states[:, [index, other]].T)[0, 1]) > 0.98 for other in kept)
            if len(kept) < 4 and not any(twins):
                kept.append(index)
        return [found[index] for index in kept]

    @cached_property
    def telling_action(self) -> int:
        """The entry of the action whose distance from the reference's goes most with the regret."""
        decisions = self.decisions
        gaps = np.abs(decisions.actions - decisions.reference_actions)
        together = (decisions.regrets - decisions.regrets.mean()) @ gaps
        return int((together / gaps.std(axis=0).clip(min=1e-12)).argmax())
