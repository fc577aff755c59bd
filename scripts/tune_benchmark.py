"""One trial of a shipped learner's setting: every task of the benchmark, with seed 0, on validation days.

Usage: python scripts/tune_benchmark.py LEARNER [KEY=VALUE ...] [--workers N]

The changes are laid over configs/benchmark/learners.toml. Give every learner as many trials, and keep the best there.
"""

import argparse
import tempfile

import flexgym
from flexgym.cli.arguments import settings
from flexgym.experiments.trials.learners import SETTINGS, with_settings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("learner", choices=["ppo", "sac", "paired", "structured"])
    parser.add_argument("changes", nargs="*")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    tried = SETTINGS[arguments.learner] | settings(arguments.changes)
    learner = with_settings(arguments.learner, tried)
    with tempfile.TemporaryDirectory() as folder:
        table = flexgym.benchmark(learner, folder, seeds=1, split="validation", workers=arguments.workers)
    print(tried)
    print(table)


if __name__ == "__main__":
    main()
