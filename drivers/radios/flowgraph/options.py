"""The flowgraph's command line."""

import argparse
import math
from pathlib import Path
from typing import Any

from nullwing.modem.frame import BITS_PER_CELL
from nullwing.modem.payload import MAX_FILE_BYTES

FROM_CONFIG: dict[str, Any] = {}
ABOUT = "nullwing's transmitter. It sends frames with the weights that the controller publishes."
HEADROOM = 4.0  # 12 dB: Gaussian samples pass it once in ten million


def parse_options(words: list[str] | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=ABOUT)
    add = parser.add_argument_group(
        "as in the config; `nullwing flowgraph RIG.toml` sets them"
    ).add_argument
    add("--weights", default="tcp://127.0.0.1:5555", help="radio.link")
    add("--antennas", type=int, help="array.antennas")
    add("--noise-streams", type=int, default=1, choices=range(1, 9))
    add("--max-power-dbw", type=float, help="weights above this are muted")
    add("--max-antenna-power-dbw", type=float)
    add("--sample-rate", type=float, default=1e6, help="radio.sample_rate_hz")
    add("--modulation", default="16qam", choices=BITS_PER_CELL)
    add("--test-seed", type=int, default=0)
    add("--frequency-hz", type=float, help="on the air, after any upconverter")
    add = parser.add_argument_group("what to send; by default, test data").add_argument
    add("--send", type=Path, metavar="FILE", help="a file, and then test data")
    add("--passes", type=int, default=3, help="how often to send the file [3]")
    add("--signal", type=Path, help="your own complex float32 samples of unit power, unframed")
    add("--scale", type=float, help="amplitude for 1 sqrt(W); by default 12 dB under clipping")
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--file", metavar="PREFIX", help="write PREFIX-0.cf32 and so on")
    add("--zmq", metavar="ADDRESS", help="publish a vector of all antennas for each sample")
    add("--usrp", metavar="ADDRESS", help="a UHD device with a channel for each antenna")
    add = parser.add_argument_group("for a USRP").add_argument
    add("--gain-db", type=float, default=0.0)
    add("--clock-source", help="of its reference: internal, external or gpsdo")
    add("--time-source", help="of its pulse per second: likewise")
    add("--lo-source", help="of each channel's local oscillator: internal or external")
    add("--lo-export", type=int, metavar="CHANNEL", help="the one whose oscillator is shared")
    add("--upconverter-hz", type=float, default=0.0, help="an upconverter's oscillator")
    add("--lead-s", type=float, default=0.02, help="how early samples go to it [0.02]")
    parser.set_defaults(real_time=False, **FROM_CONFIG)
    options = parser.parse_args(words)
    if problem := _problem_with(options):
        parser.error(problem)
    limits_dbw = options.max_power_dbw, options.max_antenna_power_dbw
    options.max_antenna_power_w = 10 ** (min(dbw for dbw in limits_dbw if dbw is not None) / 10)
    if options.scale is None:  # never above 1, to which a rig's gain may have been set
        options.scale = min(1.0, 1 / HEADROOM / math.sqrt(options.max_antenna_power_w))
    return options


def _problem_with(options: argparse.Namespace) -> str | None:
    numbers = [value for value in vars(options).values() if isinstance(value, float)]
    if options.antennas is None or options.max_power_dbw is None:
        return "give --antennas and --max-power-dbw, or print this script for your config"
    if not all(map(math.isfinite, numbers)) or abs(options.max_power_dbw) > 100:
        return "give finite numbers, and a --max-power-dbw from -100 to 100"
    if not 1 <= options.antennas <= 64 or not 1e4 <= options.sample_rate <= 1e9:
        return "give 1 to 64 --antennas, and a --sample-rate from 1e4 to 1e9"
    if not 0 <= options.test_seed <= 255:
        return "give a --test-seed from 0 to 255"
    if options.passes < 1 or not 0.002 <= options.lead_s <= 0.1:
        return "give 1 or more --passes, and a --lead-s from 0.002 to 0.1"
    if options.scale is not None and options.scale <= 0:
        return "give a --scale above 0"
    if options.usrp is not None and options.frequency_hz is None:
        return "--usrp needs --frequency-hz"
    if options.send and options.signal:
        return "give --send or --signal, not both"
    if options.send and not (
        options.send.is_file() and options.send.stat().st_size <= MAX_FILE_BYTES
    ):
        return f"--send {options.send}: give a file of at most {MAX_FILE_BYTES >> 20} MiB"
    if options.signal and not (options.signal.is_file() and options.signal.stat().st_size >= 8):
        return f"--signal {options.signal}: give a file of complex float32 samples"
    for antenna in range(options.antennas if options.file else 0):
        if Path(name := f"{options.file}-{antenna}.cf32").exists():
            return f"{name} already exists; give --file a new prefix"
    return None
