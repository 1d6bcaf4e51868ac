"""The git commit of the code that is running."""

import subprocess
from pathlib import Path

STAMP = Path(__file__).with_name("commit.txt")  # setup.py puts it in a built package
_CLONE = Path(__file__).resolve().parents[2]


def commit() -> str:
    """Its hash, with "-dirty" if a tracked file has been edited; or else "unknown"."""
    if STAMP.exists():
        return STAMP.read_text()
    # With its folders named, git looks in no other repository, and minds no other owner.
    words = ["git", "--git-dir=.git", "--work-tree=.", "describe", "--always", "--dirty"]
    try:
        found = subprocess.check_output(
            [*words, "--abbrev=12", "--exclude=*"], cwd=_CLONE, stderr=subprocess.DEVNULL, text=True
        )
    except (OSError, subprocess.CalledProcessError):
        return "unknown"
    return found.strip()
