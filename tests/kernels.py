"""Compiles every kernel, on all cores, before the tests need them: python -m tests.kernels"""

from multiprocessing import Pool

import nullwing.controller.cli.fly  # noqa: F401  (it imports them all)
from nullwing.compiler.kernels import load_kernels

if __name__ == "__main__":
    parts = (
        "solver.planning",
        "solver.tracking",
        "solver.learning",
        "solver.model",
        "solver.bounds",
        "sim",
    )
    with Pool() as pool:
        pool.map(load_kernels, [f"nullwing.{part}" for part in parts], chunksize=1)
