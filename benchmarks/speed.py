"""How much faster than real time the default dry run is: python -m benchmarks.speed"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.audit import read_log


def main():
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "trial.mcap")
        words = [Path(sys.executable).with_name("nullwing"), "dry-run", "--log", log]
        start_s = time.perf_counter()
        output = subprocess.run(words, check=True, capture_output=True, text=True).stdout
        took_s, flown_s = time.perf_counter() - start_s, read_log(log)["/sim/truth"][-1]["time_s"]
    print(*output.splitlines()[-7:-1], sep="\n")
    print(f"{flown_s:.0f} s flown in {took_s:.1f} s, start-up included: {flown_s / took_s:.1f}×")


if __name__ == "__main__":
    main()
