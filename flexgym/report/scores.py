"""What a report adds to the table of scores."""

from collections.abc import Sequence

from flexgym.scoring.result import Result, money
from flexgym.support.tables import Table, estimate, figure, priced, words

MOST_AGENTS = 100
TIERS = {
    "sanity": "Tier: sanity. At the default options a short rule nearly reaches the optimum.",
    "easy": "Tier: easy. At the default options a short rule comes within 0.1 of dp.",
    "challenge": "Tier: challenge. The optimum is known, and at the default options no short rule nears it.",
    "open": "Tier: open. The optimum is not known.",
}


def lead(result: Result, summary: str) -> str:
    """A page's first paragraph."""
    return f"{summary or result.task}. {TIERS.get(result.tier or '', '')}".strip()


def metric_table(results: Sequence[Result]) -> Table:
    rows = []
    for name in results[0].metrics:
        values = [result.metrics[name] for result in results]
        size = max(1, *(abs(value or 0) for value in values))
        rows.append([words(name), *(figure(value, size) for value in values)])
    return Table(["Mean per episode", *(result.policy for result in results)], rows)


def agent_table(result: Result) -> Table:
    """Of a game."""
    columns = {"Payoff": result.payoffs, "Payment": result.payments, "Gain by deviating": result.gains}
    cells = [[figure(value, max(map(abs, own))) for value in own] for own in columns.values() if own]
    rows = [[f"agent_{agent}", *own] for agent, own in enumerate(zip(*cells, strict=True))]
    if len(rows) > MOST_AGENTS:
        rows[MOST_AGENTS:] = [[f"and {len(rows) - MOST_AGENTS:,} more", *[""] * len(cells)]]
    return Table([f"Under {result.policy}", *(name for name, own in columns.items() if own)], rows)


def saving_table(results: Sequence[Result]) -> Table:
    first = results[0]
    size = money(first)
    parts = {"bill": "On the bill", "penalty": "In penalty"} if first.penalties is not None else {}
    rows = []
    for other in first.savings:
        for result in results:
            if result.policy != other:
                saving = result.savings[other]
                each = [estimate(saving[part], saving[f"{part}_interval"], size) for part in parts]
                rows.append([result.policy, other, *each, estimate(saving["mean"], saving["interval"], size)])
    headings = [f"{priced(name, first.currency)} [95%]" for name in (*parts.values(), "In all")]
    return Table(["Policy", "Saves against", *headings], rows, words=2)


def gap_table(results: Sequence[Result]) -> Table:
    """Where hindsight is known beside the causal optimum."""
    rows = []
    size = money(results[0])
    for one in results:
        assert one.hindsight_return is not None
        whole = figure(one.hindsight_return - one.mean_return, size)
        unavoidable = figure(one.hindsight_return - one.reference_return, size)
        rows.append([one.policy, whole, unavoidable, estimate(one.regret, one.regret_interval, size)])
    gap = priced("Gap to hindsight", results[0].currency)
    return Table(["Policy", gap, "No causal policy avoids", "The policy lost [95%]"], rows)
