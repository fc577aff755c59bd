"""Calls to the general solvers. Neither is ever allowed to pass off a stop as an optimum."""

import time
import warnings
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import highspy
import numpy as np
from pydantic import Field
from scipy import sparse

from flexgym.errors import SolverError
from flexgym.support.arrays import Array, Vector

if TYPE_CHECKING:
    import cvxpy

MAX_SECONDS = 120.0
PROVEN = 1e-6  # an integer result this close to its bound, relatively, is optimal
FEASIBLE = 1e-9  # how far HiGHS may break a constraint. Its own default would leave gaps wider than PROVEN
TimeLimit = Annotated[float, Field(ge=0, le=3600)]  # seconds for an integer search


def solve_convex(program: "cvxpy.Problem", what: str) -> float:
    """Solve a cvxpy program with Clarabel, as tightly as it will go."""
    import cvxpy

    for tolerance in (1e-12, 1e-10, 1e-8):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the status says so too
            try:
                limits = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
                program.solve(cvxpy.CLARABEL, time_limit=MAX_SECONDS, **limits)
            except cvxpy.SolverError:
                continue
        if program.status == cvxpy.OPTIMAL:
            return float(program.value)
        if program.status == cvxpy.USER_LIMIT and program.solver_stats.solve_time >= MAX_SECONDS:
            raise SolverError(f"{what} was not found within the limit of {MAX_SECONDS:.0f} s")
    raise SolverError(f"{what} could not be solved to full accuracy: try units of more even size")


class Found(NamedTuple):
    """The best whole-number plan that a search found, and what it proved of the best there is."""

    plan: Array
    value: float
    bound: float
    money: float  # the size of one decision's gain, which stands in for a value near 0

    def summary(self) -> dict[str, Any]:
        gap = max(self.bound - self.value, 0.0)
        size = max(abs(self.value), self.money)
        return {"integer_optimal": bool(gap <= PROVEN * size), "integer_gap": gap}

    @property
    def optimal(self) -> bool:
        return self.summary()["integer_optimal"]


class Linear:
    """A HiGHS model to maximise, which takes further rows between solves."""

    def __init__(self, gains: Vector, upper: Vector) -> None:
        self.highs = highspy.Highs()
        gaps = {"mip_rel_gap": 1e-8, "mip_abs_gap": 1e-8}
        tolerances = {"primal_feasibility_tolerance": FEASIBLE, "mip_feasibility_tolerance": FEASIBLE}
        for name, value in {"output_flag": False, **gaps, **tolerances}.items():
            self.highs.setOptionValue(name, value)
        self.highs.addVars(len(gains), np.zeros(len(gains)), upper)
        self.highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self.set_gains(gains)

    def set_gains(self, gains: Vector) -> None:
        self.highs.changeColsCost(len(gains), np.arange(len(gains), dtype=np.int32), gains)

    def require(self, rows: sparse.sparray, most: Vector) -> None:
        """Add `rows @ x <= most`."""
        packed = sparse.csr_array(rows)
        least = np.full(len(most), -np.inf)
        self.highs.addRows(len(most), least, most, packed.nnz, packed.indptr, packed.indices, packed.data)

    def make_whole(self, count: int) -> None:
        """Make the first `count` variables whole numbers."""
        self.highs.changeColsIntegrality(count, np.arange(count, dtype=np.int32), np.ones(count, np.uint8))

    def solve(self, what: str) -> tuple[Vector, float]:
        self.highs.run()
        if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise SolverError(f"{what} could not be solved: try units of more even size")
        return np.array(self.highs.getSolution().col_value), self.highs.getObjectiveValue()

    def search(self, start: Vector, deadline: float) -> tuple[Vector, float]:
        """Branch and bound from a feasible start. Returns the best point and a bound, or inf if none is proved."""
        self.highs.setOptionValue("time_limit", max(deadline - time.monotonic(), 0.01))
        self.highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        self.highs.run()
        status = self.highs.getModelStatus()
        solution = self.highs.getSolution()
        sound = status in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit)
        bound = self.highs.getInfo().mip_dual_bound
        found = sound and self.highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        if not found:
            return start, np.inf
        return np.array(solution.col_value), bound if np.isfinite(bound) else np.inf
