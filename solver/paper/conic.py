"""Calls Clarabel, and keeps count of how it fared."""

import warnings
from dataclasses import dataclass

import cvxpy as cp


@dataclass
class Conic:
    solves: int = 0
    inaccurate: int = 0
    failed: int = 0

    def solve(self, problem: cp.Problem) -> bool:
        """Whether there is a solution. Every caller tries it on the true rate before taking it."""
        self.solves += 1
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")  # counted below
                # A warm start or more threads would make the answer depend on more than the data.
                problem.solve(solver=cp.CLARABEL, enforce_dpp=True, warm_start=False, max_threads=1)
        except cp.SolverError:
            self.failed += 1
            return False
        self.inaccurate += problem.status == cp.OPTIMAL_INACCURATE
        solved = problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
        self.failed += not solved
        return solved
