"""The time of a million steps on DeadlineSupply, as a multiple of the time of the networks' bare matrix products.

Usage: python scripts/benchmark_learners.py [ROUNDS]

A first run of each learner records the shape of every matrix product in its networks, forward and backward. The bare
time is that of the same products alone, on arrays that exist already. The optimiser's products, the env and the count
of the budget are all overhead. Each round times everything once, so that a slow spell of the machine slows all alike.
"""

import statistics
import sys
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from harness import seconds, show
from torch.optim.optimizer import register_optimizer_step_post_hook, register_optimizer_step_pre_hook
from torch.utils._python_dispatch import TorchDispatchMode

from flexgym.experiments.benchmark.protocol import PROTOCOL
from flexgym.experiments.trials.learners import SHIPPED
from flexgym.experiments.trials.trial import BenchmarkTrial

TASK = "DeadlineSupply"
LEARNERS = ("paired", "ppo")
Operand = tuple[tuple[int, ...], tuple[int, ...]]  # its shape and its strides


class Products(TorchDispatchMode):
    """Counts the matrix products that torch computes outside an optimiser, by the shapes of their operands."""

    def __init__(self) -> None:
        super().__init__()
        self.counts = Counter[tuple[Operand, Operand]]()
        self.optimising = False

    def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function.overloadpacket.__name__ in ("mm", "addmm", "_addmm_activation") and not self.optimising:
            left, right = ((tuple(one.shape), one.stride()) for one in args[-2:])
            self.counts[left, right] += 1
        return function(*args, **(kwargs or {}))


def train(learner: str) -> None:
    SHIPPED[learner].learn(BenchmarkTrial(PROTOCOL, TASK, 0, lambda: None))


def bare_products(learner: str) -> Callable[[], None]:
    """A function that computes as many products, of the same shapes, as a run of the learner does."""
    products = Products()
    with (
        register_optimizer_step_pre_hook(lambda *_: setattr(products, "optimising", True)),
        register_optimizer_step_post_hook(lambda *_: setattr(products, "optimising", False)),
        products,
    ):
        train(learner)
    work = []
    for operands, count in products.counts.items():
        left, right = (torch.empty_strided(*operand).copy_(torch.rand(operand[0])) for operand in operands)
        work.append((partial(torch.mm, left, right, out=left @ right), count))

    def multiply() -> None:
        for product, count in work:
            for _ in range(count):
                product()

    return multiply


def main() -> None:
    torch.set_num_threads(1)
    rounds = int(sys.argv[1]) if sys.argv[1:] else 5
    bare = {learner: bare_products(learner) for learner in LEARNERS}
    laps: dict[str, list[tuple[float, float]]] = {learner: [] for learner in LEARNERS}
    for _ in range(rounds):
        for learner in LEARNERS:
            laps[learner].append((seconds(partial(train, learner)), seconds(bare[learner])))
    rows = []
    for learner, pairs in laps.items():
        whole, products = map(statistics.median, zip(*pairs, strict=True))
        ratios = [run / alone for run, alone in pairs]
        ratio = f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
        rows.append([SHIPPED[learner].name, f"{whole:.1f}", f"{products:.1f}", ratio])
    show(["Learner", "Seconds", "Of bare products", "Ratio (range)"], rows)


if __name__ == "__main__":
    main()
