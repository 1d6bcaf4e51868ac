"""Time and memory to read an hour's log: python -m benchmarks.log [FILE.mcap]

With no file it first flies the hour, which takes some minutes.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

NULLWING = Path(sys.executable).with_name("nullwing")
STANDARD_READER = """
import sys
from mcap.reader import make_reader
with open(sys.argv[1], "rb") as file:
    sum(1 for _ in make_reader(file).iter_messages())
"""


def measured(*words):
    """Seconds, start-up included, and peak MB."""
    start_s = time.perf_counter()
    process = subprocess.Popen(words, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == 0, words
    return time.perf_counter() - start_s, usage.ru_maxrss / 1000


def main():
    with tempfile.TemporaryDirectory() as folder:
        log = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(folder, "hour.mcap")
        if len(sys.argv) == 1:
            measured(NULLWING, "dry-run", "--duration", "3600", "--log", log)
        plain_s, _ = measured(sys.executable, "-c", STANDARD_READER, log)
        print(f"{log.stat().st_size / 1e6:.0f} MB; the standard reader lists it in {plain_s:.1f} s")
        for name, *rest in (
            ["summary"],
            ["report", "--out", Path(folder, "page.html")],
            ["export", "--out", folder],
            ["recover", "--out", Path(folder, "fixed.mcap")],
        ):
            took_s, peak_mb = measured(NULLWING, "log", name, log, *rest)
            print(f"{name}: {took_s:.1f} s ({took_s / plain_s:.2f} of that), {peak_mb:.0f} MB")


if __name__ == "__main__":
    main()
