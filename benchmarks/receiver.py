"""The receiver's accuracy, speed and memory: python -m benchmarks.receiver"""

import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from nullwing.controller.onboard.workers import one_thread
from nullwing.modem.payload import FileBlocks
from nullwing.sim.readings import bit_error_rate
from tests.harness.audit import LOW
from tests.harness.cheap_sdr import misses_db
from tests.harness.impairments import RATE_HZ, Case

SEEDS = 4


def row(title, sinr_db, pilot_snr_db=None, frames=40, in_file=False, **spoilt):
    errors_db, phases_deg, found_frames = [], [], 0
    for seed in range(SEEDS):
        sign = (-1) ** seed
        file = FileBlocks(bytes(10**6), 4, 1) if in_file else None
        case = Case(sinr_db, pilot_snr_db, frames=frames, seed=seed, file=file, **spoilt)
        case = replace(case, offset=sign * case.offset, clock_ppm=sign * case.clock_ppm)
        readings = case.measured()
        found_frames += sum(found.frames for found in readings)
        whole = [found for found in readings if found.frames > 4]
        errors_db += [found.sinr_db - case.sinr_db for found in whole]
        phases_deg += [case.phase_error_deg(found.channel) for found in whole]
    errors_db = np.array(errors_db or [np.nan])
    print(
        f"{title:<28}{sinr_db:4} dB: mean {errors_db.mean():+.2f}, "
        f"worst {errors_db[np.abs(errors_db).argmax()]:+.2f} dB, "
        f"{np.sum(np.abs(errors_db) > 0.5)} of {len(errors_db)} past 0.5; "
        f"phase {max(phases_deg, default=np.nan):.2f}° at worst; "
        f"{found_frames / SEEDS / frames:.0%} of frames",
        flush=True,
    )


def accuracy():
    for sinr_db in (35, 10, -10, -20):
        row("artificial noise", sinr_db, 45, frames=96 if sinr_db < -15 else 40)
    row("artificial noise, a file", -20, 45, frames=96, in_file=True)
    for sinr_db in (35, 15, 0, -10, -20):
        row("thermal noise", sinr_db, frames=96 if sinr_db < -15 else 40)
    for sinr_db in (35, -10):
        for linewidth_hz in (0.1, 1, 10, 100):
            row(f"linewidth {linewidth_hz} Hz", sinr_db, 45, frames=16, linewidth_hz=linewidth_hz)
        for echo_db in (-30, -20, -10):
            row(f"echo {echo_db} dB", sinr_db, 45, frames=16, echo_db=echo_db)


def cheap_sdr():
    misses = [miss for seed in range(3000, 3300) for miss in misses_db(seed)]
    sound = np.array([miss for miss in misses if miss is not None])
    print(
        f"{len(sound)} of {len(misses)} readings are sound. {np.sum(sound > 0.5)} are over 0.5 dB "
        f"off, and the worst {sound.max():.2f}"
    )


def bit_errors():
    for bits, sinr_db in ((2, 8), (4, 15), (6, 21), (8, 27), (4, -15)):
        readings = Case(sinr_db, bits=bits, frames=40).measured()
        rate = sum(found.bit_errors for found in readings) / sum(found.bits for found in readings)
        theory = bit_error_rate(bits, 10 ** (sinr_db / 10))
        print(f"{2**bits}-QAM at {sinr_db} dB: {rate:.4g}, and {theory:.4g} in theory")


def speed():
    """Of the whole command, on one core, start-up included."""
    noise = np.random.default_rng(0).normal(size=2_000_000).astype(np.float32)
    locked = Case(20, frames=88).received()
    with tempfile.TemporaryDirectory() as folder:
        for title, piece, times in (
            ("locked", locked, 12),
            ("locked", locked, 120),
            ("noise", noise, 30),
        ):
            path = Path(folder, "capture.cf32")
            with path.open("wb") as file:
                file.writelines([piece.tobytes()] * times)
            words = [Path(sys.executable).with_name("nullwing"), "receive", LOW, path]
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            process = subprocess.Popen(
                ["taskset", "-c", str(min(os.sched_getaffinity(0))), *words], **quiet
            )
            peak_kb = 0
            while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
                found = re.search(
                    r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text()
                )
                peak_kb = int(found[1]) if found else peak_kb
                time.sleep(0.1)
            _, process.returncode, usage = ended
            seconds, cpu_s = path.stat().st_size / 8 / RATE_HZ, usage.ru_utime + usage.ru_stime
            print(
                f"{title}, {seconds:.0f} s: {seconds / cpu_s:.1f} times real time, "
                f"{peak_kb // 1024} MB"
            )


if __name__ == "__main__":
    one_thread()
    for part in (speed, bit_errors, accuracy, cheap_sdr):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
