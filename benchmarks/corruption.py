"""Spoils each byte of a move on a real board: python -m benchmarks.corruption FIRMWARE PORT

Two antennas stand at their least gap. A move is *mended* if it still ends where it should, and
*aborted* if the driver reports a failure. The stray is how much the gap closed meanwhile.
"""

import argparse
from collections import Counter
from contextlib import closing

import numpy as np

from nullwing.config.layout import smallest_gap_m
from nullwing.drivers.clock import RealClock
from nullwing.drivers.links import open_link
from tests.firmware.staged import Staged

MEANINGFUL = b"-.09\n(FGXY"


def wrong_bytes(right):
    """Each flipped bit, and each byte that gives a line another meaning."""
    return sorted({*(right ^ 1 << bit for bit in range(8)), *MEANINGFUL} - {right})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("firmware", choices=["grbl", "grblhal"])
    parser.add_argument("port", help="of a board that is set up with 45 mm of travel")
    options = parser.parse_args()
    outcomes, stray_m = Counter(), 0.0
    with closing(open_link(RealClock(), options.port, 115_200)) as link:
        bench = Staged(options.firmware, link)
        layout_m = bench.close_up()
        line = bench.shuffle_with(layout_m, 0, ord("\n")).spoiled
        for at, wrong in [(n, wrong) for n, byte in enumerate(line) for wrong in wrong_bytes(byte)]:
            status = bench.shuffle_with(layout_m, at, wrong).stages.status
            stray_m = max(stray_m, smallest_gap_m(layout_m) - bench.least_m)
            outcomes["aborted" if status.failed else "mended"] += 1
            if status.failed:
                print(f"byte {at} as {bytes([wrong])}: it {bench.stages.boards[0].failure[1]}")
                bench = Staged(options.firmware, link)
                bench.close_up()
            else:
                np.testing.assert_allclose(status.positions_m, layout_m, atol=5e-6, rtol=0)
    print(f"{line}: {dict(outcomes)}; the furthest stray was {stray_m * 1e6:.0f} µm")
    return stray_m > bench.scenario.stages.clearance_m


if __name__ == "__main__":
    raise SystemExit(main())
