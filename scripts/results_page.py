"""The tables of the results page, from the scores in results/scores. `build_docs.py` puts them in place."""

from functools import cache
from pathlib import Path
from typing import Any

from flexgym.registry import find
from flexgym.report.tables import Table, estimate, figure
from flexgym.storage import locate
from flexgym.sweeps import plans, store, summary

FOLDER = Path(__file__).parents[1] / "results"


@cache
def documents() -> dict[str, dict[str, Any]]:
    return store.stored(FOLDER, plans.read_jobs(locate("sweeps", "results")))


@cache
def all_rows() -> list[summary.Row]:
    return summary.rows_of(documents().values())


@cache
def groups() -> dict[str, dict[str, list[summary.Row]]]:
    return summary.grouped(all_rows())


def chosen(task: str) -> str:
    """The run whose agent ships: of PPO's with the regret reward, the best on validation days."""
    runs = [name for name in documents() if name.startswith(f"{task}-ppo-regret-")]
    return max(runs, key=lambda name: documents()[name]["training"]["validation_score"])


def pretrained(task: str) -> dict[str, Any]:
    return documents()[chosen(task)]["results"][0]


def overview() -> str:
    learners, rows = list(summary.learners(all_rows())), []
    for task, found in groups().items():
        own = pretrained(task)
        scores = [figure(summary.across_seeds(found[name])[0], 1) if name in found else "not run" for name in learners]
        rows.append([task, own["reference"], estimate(own["score"], own["score_interval"]), *scores])
    return Table(["Task", "A score of 1 is", "`pretrained` [95%]", *learners], rows, words=2).markdown()


def against_mpc() -> str:
    rows = []
    for task, found in groups().items():
        own = pretrained(task)
        if own["reference"] == "bound":
            rules = [name for name in find(task).baselines if name != "mpc"]
            rule, saving = max(rules, key=lambda name: found[name][0]["score"]), own["savings"]["mpc"]
            verdict = (
                "better" if saving["interval"][0] > 0 else "worse" if saving["interval"][1] < 0 else "no clear gap"
            )
            scores = [figure(score, 1) for score in (own["score"], found["mpc"][0]["score"], found[rule][0]["score"])]
            money = [estimate(one["mean"], one["interval"], 1) for one in own["savings"].values()]
            rows.append([task, verdict, *scores[:2], f"{scores[2]} (`{rule}`)", *money])
    columns = ["Task", "Against `mpc`", "`pretrained`", "`mpc`", "Best rule", "Saving against `mpc`", "Against naive"]
    return Table(columns, rows, words=2).markdown()


def overall() -> str:
    rows = all_rows()
    hours = sum(row["minutes"] or 0 for row in rows) / 60
    table = summary.overall_table(rows).markdown()
    return f"{table}\n\nAll runs together trained for {hours:.1f} hours of one core. {summary.METHOD}"


def by_task() -> str:
    return "\n\n".join(f"### {task}\n\n{summary.task_table(found).markdown()}" for task, found in groups().items())


def headline() -> str:
    agents = [pretrained(task) for task in groups()]
    known = [own["score"] for own in agents if own["reference"] == "optimal"]
    wins = [own["savings"]["mpc"]["interval"][0] > 0 for own in agents if own["reference"] == "bound"]
    return (
        f"The pretrained agents score {min(known):.3f} to {max(known):.3f} on the {len(known)} tasks with a known "
        f"optimum.\nThey beat model-predictive control on {sum(wins) or 'none'} of the {len(wins)} open tasks."
    )


PARTS = {"headline": headline, "overview": overview, "against-mpc": against_mpc, "overall": overall, "by-task": by_task}
