"""Dahlin and Jain: Theorems 1, 2, 4 and 5, Proposition 3, and two open questions.

The checks write out the paper's x, y and z, and do not use the closed forms that the solver does.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog, minimize_scalar

from flexgym.analysis.claims.findings import ROUNDING, Claim, Findings
from flexgym.core.chart import COLOURS, Chart
from flexgym.data.profiles import bundled
from flexgym.markets.nonpreemptive import relaxed as market
from flexgym.report.evaluation import chart_plot
from flexgym.report.page import plot
from flexgym.support.arrays import Array, Matrix, Vector

LOADS = 20
STEPS = 24
DRAWS = 200
ROUNDS = 4000
REPLICAS = 4 ** np.arange(8)


class Day(NamedTuple):
    """One instance on which the paper's claims are tried."""

    duration: Array
    power: Vector
    utility: Vector
    early: Matrix
    late: Matrix

    @classmethod
    def draw(cls, generator: np.random.Generator) -> "Day":
        duration = generator.integers(1, 7, LOADS)
        power = generator.uniform(1, 4, LOADS)
        opens = generator.integers(0, 14, (LOADS, 1))
        early = 0.1 * (opens - np.arange(STEPS)).clip(min=0) ** 2.0
        late = 0.1 * (np.arange(STEPS) - opens - duration[:, None] - 3).clip(min=0) ** 2.0
        return cls(duration, power, duration * power * generator.uniform(0.5, 4, LOADS), early, late)

    def loads(self) -> market.Loads:
        solar = bundled("solar").resample(STEPS)[150]
        worth = self.utility[:, None] - market.disutility(self.duration, self.early, self.late)
        return market.Loads(self.duration, self.power, worth, 3 * solar / solar.mean(), 0.2, 0.5)

    def solve(self) -> tuple[Matrix, market.Prices, float]:
        schedule, prices, welfare = market.relax(self.loads(), np.ones(len(self.power)))
        return schedule, market.equilibrium_prices(self.loads(), self.early, self.late, prices), welfare

    def replicated(self, count: int) -> "Day":
        """Each load as so many equal parts."""

        def parts(values: Array) -> Array:
            return values.repeat(count, axis=0) / count

        return Day(self.duration.repeat(count), *map(parts, (self.power, self.utility, self.early, self.late)))

    def shares(self) -> tuple[Array, Array, Array]:
        """For each load, start and step: whether it is on, the share of its work done by then, and the share left."""
        steps = np.arange(STEPS)
        length = self.duration[:, None, None]
        on = (steps[:, None] <= steps) & (steps < steps[:, None] + length) & (steps[:, None] + length <= STEPS)
        return on, on.cumsum(axis=2) / length, on[..., ::-1].cumsum(axis=2)[..., ::-1] / length

    def on_starts(self, early: Matrix, late: Matrix) -> Matrix:
        """What rates on 1 - y and 1 - z come to, for each load and start."""
        _, done, left = self.shares()
        return np.einsum("ist,it->is", done, early) + np.einsum("ist,it->is", left, late)

    def best_answers(self, prices: market.Prices) -> Vector:
        """(CON-R): the most that each load can earn by choosing x, 1 - y and 1 - z, under eqs. 1 and 2."""
        on, done, left = self.shares()
        best = []
        one = np.eye(STEPS)
        none = np.zeros((STEPS, STEPS))
        for i, fits in enumerate(on.sum(axis=2) > 0):
            costs = np.r_[
                prices.consumption[i] - self.utility[i], self.early[i] - prices.early[i], self.late[i] - prices.late[i]
            ]
            rows = np.block([[done[i].T, -one, none], [left[i].T, none, -one]])
            bounds = np.c_[np.zeros(3 * STEPS), np.r_[fits, np.ones(2 * STEPS)]]
            best.append(-linprog(costs, rows, np.zeros(2 * STEPS), bounds=bounds).fun)
        return np.array(best)

    def payoffs(self, prices: market.Prices) -> Matrix:
        """Of each start, with y and z as eq. 101 has them."""
        costs = prices.consumption + self.on_starts(self.early - prices.early, self.late - prices.late)
        return self.utility[:, None] - costs


def equilibrium(generator: np.random.Generator) -> Findings:
    day = Day.draw(generator)
    loads = day.loads()
    schedule, prices, _ = day.solve()
    on, done, left = day.shares()
    generated = market.generation(loads, schedule)
    drawn = np.einsum("i,is,ist->t", day.power, schedule, on)
    consumer = (day.best_answers(prices) - (day.payoffs(prices) * schedule).sum(axis=1)).max()
    # Eq. 11, and eqs. 19 to 22.
    built = day.power[:, None] * (on @ prices.generation) + day.on_starts(prices.early, prices.late)
    margins = np.array([prices.early - day.early, prices.late - day.late])
    unused = 1 - np.einsum("is,kist->kit", schedule, [done, left])
    dual = max(np.abs(built - prices.consumption).max(), -margins.min(), np.abs(margins * unused).max())

    def loss(amount: float, price: float) -> float:
        return market.thermal_cost(loads, np.array([amount])) - price * amount

    searches = [minimize_scalar(loss, bounds=(0, 1000), args=(price,)).fun for price in prices.generation]
    least_loss = sum(min(found, 0) for found in searches)  # producing nothing loses nothing
    producer = max(sum(map(loss, generated, prices.generation)) - least_loss, 0)
    operator = float(prices.generation @ (generated + loads.renewable - drawn))
    worst = day.payoffs(prices)[schedule > 1e-4].min()
    paid_out = day.on_starts(prices.early, prices.late)
    budget = abs(((prices.consumption - paid_out) * schedule).sum() - prices.generation @ (generated + loads.renewable))
    claims = [
        Claim.theorem(
            "Theorem 1",
            "At the prices, the schedule is each consumer's best response.",
            f"Her own choice of x, y and z, over {LOADS} loads, gains {{:.1g}}. Flexibility prices of 0 would pass "
            "too, if p_con fell with them. The next row tells those apart.",
            consumer,
            consumer <= 10 * ROUNDING,
        ),
        Claim.theorem(
            "Theorem 1",
            "The prices are the optimal duals of (SPP-R).",
            "They are off eq. 11 and eqs. 19 to 22 by {:.1g}.",
            dual,
            dual <= 10 * ROUNDING,
        ),
        Claim.theorem(
            "Theorem 1",
            "The output is the generator's best response.",
            "A search over its output gains {:.1g}.",
            producer,
            producer <= ROUNDING,
        ),
        Claim.theorem(
            "Theorem 1",
            "And the operator's, who pays for no unused energy.",
            "Unused energy is worth {:.1g}.",
            operator,
            abs(operator) <= ROUNDING,
        ),
        Claim.theorem(
            "Theorem 5",
            "No load loses by taking part, whichever start it draws.",
            "The worst payoff of a start in the schedule is {:.1g}.",
            worst,
            worst >= -10 * ROUNDING,
        ),
        Claim.theorem(
            "Theorem 5", "The budget balances (eq. 115).", "It is off by {:.1g}.", budget, budget <= ROUNDING
        ),
    ]
    bars = {"renewable": drawn - generated, "thermal": generated}
    chart = Chart("step", "power", bars, {"renewable available": loads.renewable}, {"price": prices.generation})
    return Findings(claims, [chart_plot(chart, "", f"The equilibrium of {LOADS} load types on a real solar day.")])


def other_optima(generator: np.random.Generator) -> Findings:
    day = Day.draw(generator)
    schedule, prices, best = day.solve()
    found, unrest = _by_trading(day)
    short = abs(1 - market.welfare(day.loads(), found) / best)
    worst = 0.0
    for count in (2, 5):
        many = day.replicated(count)
        _, theirs, welfare = many.solve()
        copied = market.welfare(many.loads(), schedule.repeat(count, axis=0))
        worst = max(worst, abs(welfare - copied), np.abs(theirs.generation - prices.generation).max())
        for name in ("consumption", "early", "late"):
            apart = count * getattr(theirs, name) - getattr(prices, name).repeat(count, axis=0)
            worst = max(worst, np.abs(apart).max())
    claims = [
        Claim.theorem(
            "Theorem 2",
            "Any competitive equilibrium is optimal for (SPP-R).",
            f"One found by price updates alone, in which no load can gain {unrest:.1g}, is off the optimum by {{:.1g}} "
            "of it.",
            short,
            short <= 100 * ROUNDING and unrest <= 0.01,
        ),
        Claim.theorem(
            "Proposition 3",
            "With N replicas the schedule and the energy prices stay, and the other prices fall by N.",
            "Solved afresh for N = 2 and 5, welfare and prices are off by at most {:.1g}.",
            worst,
            worst <= 100 * ROUNDING,
        ),
    ]
    return Findings(claims)


def _by_trading(day: Day) -> tuple[Matrix, float]:
    """Loads move towards their best starts, and prices follow excess demand. Also returns what a load can gain."""
    loads = day.loads()
    on = day.shares()[0]
    use = day.power[:, None, None] * on
    fits = on.any(axis=2)
    worth = np.where(fits, day.utility[:, None] - day.on_starts(day.early, day.late), -1e3)
    schedule = np.zeros(worth.shape)
    prices = np.zeros(STEPS)
    rate = 1 / np.linalg.norm(use.reshape(-1, STEPS), 2)
    for _ in range(ROUNDS):
        wanted = schedule + rate * (worth - use @ prices)
        largest_sums = -np.sort(-wanted).cumsum(axis=1)  # to project each row onto the shares that add up to 1 or less
        cut = ((largest_sums - 1) / np.arange(1, STEPS + 1)).max(axis=1, initial=0.0)
        before = schedule
        schedule = (wanted - cut[:, None]).clip(min=0)
        asked = prices + rate * (np.tensordot(2 * schedule - before, use) - loads.renewable)
        output = (asked - loads.cost_linear).clip(min=0) / (2 * loads.cost_quadratic + rate)
        prices = (asked - rate * output).clip(min=0)
    gains = worth - use @ prices
    return schedule, (gains.max(axis=1, initial=0.0) - (gains * schedule).sum(axis=1)).max()


def lottery(generator: np.random.Generator) -> Findings:
    day = Day.draw(generator)
    loads = day.loads()
    schedule, _, best = day.solve()
    draws = [[market.flex_sched(schedule, int(count), generator) for _ in range(DRAWS)] for count in REPLICAS]
    gaps = np.array([1 - np.mean([market.welfare(loads, one) for one in own]) / best for own in draws])
    short = np.array(
        [np.mean([market.imbalance(loads, schedule, one).clip(min=0).sum() for one in own]) for own in draws]
    )
    short /= (day.power * day.duration) @ schedule.sum(axis=1)
    claims = [
        Claim.theorem(
            "Theorem 4",
            "FLEX-SCHED(N) reaches the relaxed optimum as N grows.",
            f"With the generator dispatched again, it loses {gaps[0]:.1%} of welfare at N = 1, and {{:.3%}} at N = "
            f"{REPLICAS[-1]:,}.",
            gaps[-1],
            (np.diff(gaps[:5]) < 0).all() and abs(gaps[-1]) < gaps[0] / 30,
        ),
        Claim.theorem(
            "Theorem 4",
            "With the generator's output fixed, as in step 4, supply meets demand in the limit.",
            f"It falls short by {short[0]:.1%} of the energy at N = 1, and by {{:.2%}} at N = {REPLICAS[-1]:,}.",
            short[-1],
            (np.diff(short) < 0).all() and short[-1] < short[0] / 30,
        ),
    ]
    labels: dict[str, Any] = {"xlabel": "replicas N", "ylabel": "share", "xscale": "log", "yscale": "log"}
    with plot(f"FLEX-SCHED(N) against the relaxed optimum: the mean of {DRAWS} draws.", **labels) as shown:
        shown.axes.plot(REPLICAS, np.abs(gaps), color=COLOURS[0], marker="o", label="welfare lost, dispatched again")
        shown.axes.plot(REPLICAS, short, color=COLOURS[2], marker="o", label="energy short, output fixed")
        shown.legend(2)
    return Findings(claims, [shown])


def open_questions(generator: np.random.Generator) -> Findings:
    """Each load has a twin whose disutilities are twice its own."""
    day = Day.draw(generator)
    twins = Day(
        duration=np.tile(day.duration, 2),
        power=np.tile(day.power / 2, 2),
        utility=np.tile(day.utility / 2, 2),
        early=np.r_[day.early / 2, day.early],
        late=np.r_[day.late / 2, day.late],
    )
    schedule, prices, _ = twins.solve()
    paid = (twins.on_starts(prices.early, prices.late) * schedule).sum(axis=1).reshape(2, -1)
    more = np.count_nonzero(paid[0] - paid[1] > 1e-4)
    less = np.count_nonzero(paid[1] - paid[0] > 1e-4)
    # She declares twice her disutilities, and cannot move the energy prices.
    true = day.solve()[1]
    overstated = day._replace(early=2 * day.early, late=2 * day.late)
    offered = market.equilibrium_prices(overstated.loads(), overstated.early, overstated.late, true.generation)
    usual = day.best_answers(true)
    fits = day.shares()[0].any(axis=2)
    metered = (np.where(fits, day.payoffs(offered), 0).max(axis=1, initial=0.0) - usual).max()
    claimed = (day.best_answers(offered) - usual).sum() / usual.sum()
    claims = [
        Claim.measure(
            "Section VI",
            "Left open: whether the more flexible are paid more.",
            f"Of {LOADS} twins, the one with half the disutility is paid more in {more}, and less in {less}. In "
            "all she is paid {:.2%} more.",
            paid[0].sum() / paid[1].sum() - 1,
        ),
        Claim.measure(
            "Section VI",
            "Left open: whether overstating disutility pays.",
            f"A price taker who doubles hers gains at most {metered:.1g} if y and z follow her start (eqs. 25, 26). If "
            "she may choose them (eqs. 1, 2), payoffs rise by {:.0%}.",
            claimed,
        ),
    ]
    return Findings(claims)


CHECKS = (equilibrium, other_optima, lottery, open_questions)
