"""A protocol of several steps is a generator that yields once in each control step.

So it reads in order, and never blocks.
"""

from collections.abc import Generator

Task = Generator[None, None, None]


def run_step(task: Task) -> bool:
    """Run it to its next `yield`. Returns whether it has ended instead."""
    return next(task, task) is task
