"""The tables of the results page, from the figures in results/. `build_docs.py` puts them in place."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from flexgym.experiments.benchmark.page import summary_table, task_table, with_interval
from flexgym.experiments.benchmark.scores import BASELINES, Scores, shipped
from flexgym.experiments.sweeps import plans, store, summary
from flexgym.registry import find
from flexgym.scoring.aggregates import iqm
from flexgym.scoring.intervals import student_errors, verdict
from flexgym.support.storage import locate, read_document
from flexgym.support.tables import Table, estimate, figure

FOLDER = Path(__file__).parents[1] / "results"
TIERS = ("sanity", "easy", "challenge", "open")
TOPS = {"easy": "a causal bound", "open": "a hindsight bound"}
SPELLINGS = {"ppo": "PPO", "soap": "SOAP", "crn": "CRN", "apg": "`apg`", "rule": "`rule`", "mpc": "`mpc`"}
Document = dict[str, Any]


@cache
def documents() -> dict[str, Document]:
    return store.stored(FOLDER, plans.read_jobs(locate("sweeps", "results")))


@cache
def tasks() -> list[str]:
    names = [document["order"]["task"] for document in documents().values()]
    return sorted(dict.fromkeys(names), key=lambda name: TIERS.index(str(find(name).tier)))


def runs(task: str, algorithm: str, reward: str) -> list[str]:
    return [name for name in documents() if name.startswith(f"{task}-{algorithm}-{reward}-")]


def best_on_validation(names: Iterable[str]) -> str:
    return max(names, key=lambda name: documents()[name]["training"]["validation_score"])


def chosen(task: str, reward: str) -> str:
    """The run whose agent ships. `pretrained` may be apg's, which is guided too."""
    guided = runs(task, "apg", "plain") if reward == "regret" else []
    return best_on_validation(runs(task, "ppo", reward) + guided)


def rows_of(names: Iterable[str]) -> list[summary.Row]:
    return summary.rows_of(documents()[name] for name in names)


def baselines(task: str) -> dict[str, float]:
    return {row["policy"]: row["score"] for row in rows_of([f"{task}-baselines"])}


def spelt(learner: str) -> str:
    return " ".join(SPELLINGS.get(word, word) for word in learner.split())


def span(scores: list[float], decimals: int) -> str:
    ends = [f"{min(scores):.{decimals}f}", f"{max(scores):.{decimals}f}"]
    return " to ".join(dict.fromkeys(ends))


def learner_cells(names: list[str], shipped: str) -> list[str]:
    """The learner, its effort, its seeds' scores, and the shipped agent's score if it is one of these runs."""
    rows = rows_of(names)
    minutes = np.mean([row["minutes"] for row in rows])
    agent = ""
    if shipped in names:
        [result] = documents()[shipped]["results"]
        agent = estimate(result["score"], result["score_interval"])
    effort = [f"{rows[0]['steps'] / 1e6:.2g}M", f"{minutes:.1f}"]
    return [spelt(rows[0]["policy"]), *effort, span([row["score"] for row in rows], 3), agent]


def plain_table() -> str:
    rows = []
    for task in tasks():
        cells = learner_cells(runs(task, "ppo", "plain"), chosen(task, "plain"))
        rivals = [figure(baselines(task)[name], 1) if name in baselines(task) else "" for name in ("rule", "mpc")]
        rows.append([str(find(task).tier), task, *cells, *rivals])
    columns = [
        "Tier",
        "Task",
        "Learner",
        "Steps",
        "Minutes",
        "Three seeds",
        "`pretrained_plain` [95%]",
        "`rule`",
        "`mpc`",
    ]
    return Table(columns, rows, words=3).markdown()


def guided_table() -> str:
    rows = []
    for task in tasks():
        for names in (runs(task, "ppo", "regret"), runs(task, "apg", "plain")):
            if names:
                rows.append([task, *learner_cells(names, chosen(task, "regret"))])
    return Table(["Task", "Learner", "Steps", "Minutes", "Three seeds", "`pretrained` [95%]"], rows, words=2).markdown()


def baseline_table() -> str:
    """Those that no other table has."""
    rows = []
    for task in tasks():
        roles = documents()[f"{task}-baselines"]["roles"]
        ends = {role: f"`{name}`" for name, role in roles.items() if name != "bound"}
        others = {name: score for name, score in baselines(task).items() if name not in (*roles, "rule", "mpc")}
        listed = ", ".join(f"`{name}` {score:.2f}" for name, score in others.items())
        rows.append([task, ends.get("optimal", "a bound"), ends["naive"], listed])
    return Table(["Task", "Scores 1", "Scores 0", "Others"], rows, words=4).markdown()


def study(name: str) -> dict[str, Document]:
    """What another of the scripts stored."""
    return read_document(FOLDER / f"{name}.json")["figures"]


def study_table(name: str) -> str:
    rows = []
    for case, figures in study(name).items():
        policies = figures["policies"]
        for policy in sorted(policies, key=lambda policy: -policies[policy]["score"]):
            own = policies[policy]
            row = [case, spelt(policy), "", estimate(own["score"], own["score_interval"]), ""]
            if policy != "mpc":
                row[2] = verdict(own["saving_interval"])
                row[4] = estimate(own["saving"], own["saving_interval"])
            if name == "folds":
                ahead = sum(saving > 0 for saving in own["saving_by_trial"])
                row.append("" if policy == "mpc" else str(ahead))
            rows.append(row)
    columns = ["Task", "Policy", "Against `mpc`", "Score [95%]", "Saving against `mpc` [95%]"]
    if name == "folds":
        columns.append("Folds ahead")
    return Table(columns, rows, words=3).markdown()


def fleet_table() -> str:
    cases = study("fleet")
    rows = []
    for policy in next(iter(cases.values())):
        label = policy if " " in policy else f"`{policy}`"
        rows.append([label, *(estimate(own[policy]["score"], own[policy]["score_interval"]) for own in cases.values())])
    return Table(["Score [95%]", *cases], rows).markdown()


def recipes_table() -> str:
    rows = []
    for game, figures in study("truth_telling/recipes").items():
        profiles = [figures["random"], figures["learnt"]]
        is_exact = game == "AncillaryMarket"
        cells = [estimate(one["nash_conv"], None if is_exact else one["interval"]) for one in profiles]
        cells = cells if is_exact else [f"at least {cell}" for cell in cells]
        rows.append([game, *cells, f"{figures['seconds']:.0f}"])
    return Table(["Game", "NashConv of `random` [95%]", "After training [95%]", "Seconds"], rows).markdown()


def equilibria_table() -> str:
    rows = []
    for case, figures in study("truth_telling/equilibria").items():
        game, mechanism, agents = case.split()
        lost = (figures["best_welfare"] - figures["welfare"]) / int(agents)
        best = figures["best_welfare"] / int(agents)
        rows.append([game, f"`{mechanism}`", agents, f"{figures['nash_conv']:.4f}", f"{lost:.4f}", f"{best:.2f}"])
    columns = [
        "Game",
        "Mechanism",
        "Agents",
        "NashConv",
        "Welfare lost for each agent",
        "The optimum's, for each agent",
    ]
    return Table(columns, rows, words=2).markdown()


def shipped_learners() -> list[Scores]:
    """The best first, and then the two that do not learn."""
    learners = [Scores.of(record) for record in shipped().values()]
    return sorted(learners, key=lambda one: (one.name in BASELINES, -iqm(one.groups["hard"].matrix)))


def benchmark_summary() -> str:
    table = summary_table(shipped_learners())
    if any(row[-1] != "0" for row in table.rows):
        return table.markdown()
    return Table(table.columns[:-1], [row[:-1] for row in table.rows]).markdown()  # none failed


def structured_sizes_table() -> str:
    rows = study("structured")["sizes"]
    columns = list(next(iter(rows.values())))
    cells = [
        [name, *(estimate(one["score"], one["score_interval"]) for one in row.values())] for name, row in rows.items()
    ]
    return Table(["Score [95%]", *columns], cells).markdown()


def rule_by_fold_table() -> str:
    as_shipped = Scores.of(shipped()["rule"]).groups["hard"]
    retuned = np.transpose([study("rule_by_fold")[task] for task in as_shipped.tasks])
    rows = []
    for name, scores in {"Fold 0, as shipped": as_shipped.matrix, "Each seed's own fold": retuned}.items():
        rows.append([name, *(f"{mean:.3f}" for mean in scores.mean(axis=0)), with_interval(iqm, scores)])
    return Table(["`rule` tuned on", *as_shipped.tasks, "Interquartile mean [95%]"], rows).markdown()


def shared_folds_table() -> str:
    """The hard group's interval if each pair of folds with the same training days counts as one draw."""
    rows = []
    for one in shipped_learners():
        if one.name == "random":
            continue
        scores = one.groups["hard"].matrix
        pairs = np.array([iqm(scores[[fold, fold + 3]]) for fold in range(3)])
        [error] = student_errors(pairs[:, None], np.arange(len(pairs)))
        centre = float(iqm(scores))
        by_pair = [f"{pair:.3f}" for pair in pairs]
        rows.append(
            [one.name, *by_pair, with_interval(iqm, scores), estimate(centre, (centre - error, centre + error))]
        )
    columns = ["Hard tasks", "Folds 0 and 3", "Folds 1 and 4", "Folds 2 and 5", "Six draws [95%]", "Three draws [95%]"]
    return Table(columns, rows).markdown()


def tier_table() -> str:
    rows = []
    for tier in TIERS:
        names = [task for task in tasks() if find(task).tier == tier]
        columns = [
            [np.mean([row["score"] for row in rows_of(runs(task, "ppo", "plain"))]) for task in names],
            [baselines(task)["rule"] for task in names],
            [baselines(task)["mpc"] for task in names if "mpc" in baselines(task)],
        ]
        cells = []
        for scores in columns:
            some = f", on the {len(scores)} that have one" if len(scores) < len(names) else ""
            cells.append(span(scores, 2) + some if scores else "")
        rows.append([f"`{tier}`", TOPS.get(tier, "the optimum"), str(len(names)), *cells])
    table = Table(["Tier", "A score of 1 is", "Tasks", "Tuned learner", "`rule`", "`mpc`"], rows, words=2)
    return table.markdown()


def tuned_headline() -> str:
    known = [task for task in tasks() if find(task).tier in ("sanity", "challenge")]
    least = min(row["score"] for task in known for row in rows_of(runs(task, "ppo", "plain")))
    unlimited = study("fleet")["100, no limit"]["The plain recipe without a limit"]["score"]
    return (
        f"With [a recipe tuned for each task](docs/results.md) and up to 30 million steps of the plain reward, every "
        f"seed of our PPO variants scores {np.floor(100 * least) / 100:.2f} or more on the {len(known)} tasks whose "
        "optimum is known at their default options. Other options can be much harder: on "
        f"[Fleet without a limit](docs/fleet.md), the recipe's agent scores {unlimited:.2f}."
    )


def fold_verdicts() -> str:
    found: dict[str, list[str]] = {"ahead": [], "behind": [], "no clear gap": []}
    for task, figures in study("folds").items():
        learner = rows_of(runs(task, "ppo", "plain"))[0]["policy"]
        found[verdict(figures["policies"][learner]["saving_interval"])].append(task)
    parts = {
        "ahead": "is ahead on {}",
        "behind": "is behind on {}",
        "no clear gap": "shows no clear gap on {}",
    }
    told = [parts[name].format(" and ".join(own)) for name, own in found.items() if own]
    tested = "On the four [open tasks](docs/open-tasks.md), with a recipe tuned for each and every week tested once"
    verdicts = f"{tested}, our learner {', and '.join(told)}."
    if found["ahead"]:
        return f"The rival on real days is model-predictive control (MPC). {verdicts}"
    return f"**No agent is yet ahead of model-predictive control (MPC) on real days.** {verdicts}"


PARTS = {
    "tiers": tier_table,
    "tuned": tuned_headline,
    "verdicts": fold_verdicts,
    "plain": plain_table,
    "guided": guided_table,
    "folds": lambda: study_table("folds"),
    "regions": lambda: study_table("regions"),
    "baselines": baseline_table,
    "fleet": fleet_table,
    "benchmark-summary": benchmark_summary,
    "benchmark-tasks": lambda: task_table(shipped_learners()).markdown(),
    "rule-by-fold": rule_by_fold_table,
    "shared-folds": shared_folds_table,
    "structured-sizes": structured_sizes_table,
    "game-recipes": recipes_table,
    "equilibria": equilibria_table,
}
