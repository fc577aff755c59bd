"""What each task's reference scores when its actions are rounded to the discrete ones, for docs/forms.md.

Usage: python scripts/rounded_references.py

The open tasks are left out, since they have no optimal policy to round.
"""

import gymnasium as gym
from harness import show

import flexgym
from flexgym.registry import TASKS


def main() -> None:
    rows = []
    for name, entry in TASKS.items():
        if entry.tier != "open":
            policy = "dp" if name == "Fleet" else "optimal"
            rounded = flexgym.baseline(policy, gym.make(entry.id, actions="discrete"))
            score = flexgym.evaluate(rounded, name, 300, actions="discrete").score
            rows.append([name, f"`{rounded.policy.name}`", f"{score:.2f}"])
    show(["Task", "Policy", "Its score when rounded"], rows, words=2)


if __name__ == "__main__":
    main()
