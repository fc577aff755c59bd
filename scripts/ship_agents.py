"""Copy each task's best agent of the results sweep into baselines/agents. Usage: python scripts/ship_agents.py"""

from dataclasses import replace

from results_page import FOLDER, chosen, groups

from flexgym.training.runs import Run

AGENTS = FOLDER.parent / "baselines" / "agents"


def main() -> None:
    AGENTS.mkdir(exist_ok=True)
    for task in groups():
        if (folder := FOLDER / "runs" / chosen(task)).exists():
            agent = Run.open(folder).agent()
            replace(agent, facts={**agent.facts, "name": "pretrained"}).save(AGENTS / f"{task}.npz")
        print(f"{task}: {folder.name}" + ("" if folder.exists() else " is not here, so the shipped agent stays"))


if __name__ == "__main__":
    main()
