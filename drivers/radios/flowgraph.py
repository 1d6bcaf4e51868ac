#!/usr/bin/python3
"""nullwing's transmitter, for GNU Radio 3.10.

It weights a signal and independent Gaussian noise for each antenna, and feeds files or a USRP. Both
sources have unit power, so an output's mean square is that antenna's power in watts, times the
square of --scale. It imports nothing of nullwing, and so runs on whichever Python has gnuradio.
"""

import argparse
import math
import secrets
import signal
import threading
import time
from pathlib import Path
from typing import Any

import pmt
from gnuradio import analog, blocks, gr, zeromq

WATCHDOG_S = 0.15
BUFFER_S = 0.01  # samples already weighted still go out after a mute, so keep them few


class WeightGuard(gr.basic_block):  # type: ignore[misc]
    """Passes on sound weights, and zeros in place of unsound or overdue ones.

    The stock matrix block would pass NaN to its outputs, and hold its last weights for ever.
    """

    def __init__(self, antennas: int, streams: int, max_power_w: float) -> None:
        super().__init__(name="weight_guard", in_sig=None, out_sig=None)
        self._antennas, self._streams, self._max_power_w = antennas, streams, max_power_w
        self._heard_s = -math.inf
        self._lock = threading.Lock()
        self._zeros = pmt.make_vector(antennas, pmt.make_vector(streams, pmt.from_complex(0)))
        self.message_port_register_in(pmt.intern("in"))
        self.message_port_register_out(pmt.intern("out"))
        self.set_msg_handler(pmt.intern("in"), self.receive)

    def receive(self, message: Any) -> None:
        with self._lock:
            self._heard_s = time.monotonic()
            self.message_port_pub(
                pmt.intern("out"), message if self._sound(message) else self._zeros
            )

    def mute_if_overdue(self) -> None:
        with self._lock:
            if time.monotonic() - self._heard_s > WATCHDOG_S:
                self.message_port_pub(pmt.intern("out"), self._zeros)

    def _sound(self, message: Any) -> bool:
        def entries(vector: Any, length: int) -> list[Any]:
            fits = pmt.is_vector(vector) and pmt.length(vector) == length
            return [pmt.vector_ref(vector, n) for n in range(length)] if fits else []

        cells = [
            cell for row in entries(message, self._antennas) for cell in entries(row, self._streams)
        ]
        if len(cells) != self._antennas * self._streams or not all(map(pmt.is_complex, cells)):
            return False
        values = [pmt.to_complex(cell) for cell in cells]
        power_w = sum(value.real * value.real + value.imag * value.imag for value in values)
        return bool(power_w <= self._max_power_w * (1 + 1e-6))  # NaN fails too


class Transmitter(gr.top_block):  # type: ignore[misc]
    def __init__(self, options: argparse.Namespace) -> None:
        super().__init__("nullwing")
        antennas, streams, rate = options.antennas, 1 + options.noise_streams, options.sample_rate
        self.guard = WeightGuard(antennas, streams, 10 ** (options.max_power_dbw / 10))
        weights = zeromq.sub_msg_source(options.weights, 20)
        matrix = blocks.multiply_matrix_cc([[0j] * streams] * antennas, gr.TPP_DONT)
        self.msg_connect(weights, "out", self.guard, "in")
        self.msg_connect(self.guard, "out", matrix, "set_A")

        if options.signal:
            source = blocks.file_source(gr.sizeof_gr_complex, str(options.signal), True)
        else:
            source = analog.sig_source_c(rate, analog.GR_COS_WAVE, rate / 10, 1.0)
        if options.usrp is None:
            self.connect(source, blocks.throttle(gr.sizeof_gr_complex, rate), (matrix, 0))
            sinks = [self._file(f"{options.file}-{n}.cf32") for n in range(antennas)]
        else:
            self.connect(source, (matrix, 0))
            usrp = self._usrp(options)
            sinks = [(usrp, n) for n in range(antennas)]
        for stream in range(1, streams):
            # Noise that an eavesdropper can regenerate masks nothing, so no seed is used twice.
            noise = analog.noise_source_c(analog.GR_GAUSSIAN, 1.0, secrets.randbits(31) + 1)
            self.connect(noise, (matrix, stream))
        self.burst = max(512, int(rate * BUFFER_S))  # a memory page is the least
        matrix.set_max_output_buffer(self.burst)
        for antenna, sink in enumerate(sinks):
            scale = blocks.multiply_const_cc(options.scale)
            scale.set_max_output_buffer(self.burst)
            self.connect((matrix, antenna), scale, sink)

    @staticmethod
    def _file(path: str) -> Any:
        sink = blocks.file_sink(gr.sizeof_gr_complex, path)
        sink.set_unbuffered(True)
        return sink

    @staticmethod
    def _usrp(options: argparse.Namespace) -> Any:
        from gnuradio import uhd

        channels = list(range(options.antennas))
        usrp = uhd.usrp_sink(options.usrp, uhd.stream_args("fc32", channels=channels), "")
        usrp.set_samp_rate(options.sample_rate)
        usrp.set_time_unknown_pps(uhd.time_spec(0))
        for channel in channels:
            usrp.set_center_freq(options.frequency_hz, channel)
            usrp.set_gain(options.gain_db, channel)
        return usrp


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--weights", default="tcp://127.0.0.1:5555", help="the config's radio.link")
    add("--antennas", type=int, required=True, help="the config's array.antennas")
    add("--noise-streams", type=int, default=1, choices=range(1, 9), help="as in the config")
    add("--max-power-dbw", type=float, required=True, help="weights above this are muted")
    add("--sample-rate", type=float, default=1e6, help="samples a second")
    add("--signal", type=Path, help="complex float32 samples of unit power; by default a tone")
    add("--scale", type=float, default=1.0, help="output amplitude for one square root of a watt")
    add("--frequency-hz", type=float, help="the USRP's centre frequency")
    add("--gain-db", type=float, default=0.0, help="the USRP's gain")
    sink = parser.add_mutually_exclusive_group(required=True)
    sink.add_argument("--file", metavar="PREFIX", help="write PREFIX-0.cf32 and so on")
    sink.add_argument("--usrp", metavar="ADDRESS", help="a UHD device with a channel per antenna")
    options = parser.parse_args()
    if options.antennas < 1 or not 1e4 <= options.sample_rate <= 1e9:
        parser.error("give at least 1 antenna, and a --sample-rate from 1e4 to 1e9")
    if options.usrp is not None and options.frequency_hz is None:
        parser.error("--usrp needs --frequency-hz")
    if options.file and Path(f"{options.file}-0.cf32").exists():
        parser.error(f"{options.file}-0.cf32 already exists; give --file a new prefix")
    return options


def main() -> None:
    options, stop = parse_options(), threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    try:
        transmitter = Transmitter(options)
    except RuntimeError as error:
        raise SystemExit(f"cannot build the flowgraph: {error}") from None
    transmitter.start(transmitter.burst)
    print(f"Muted, and waiting for weights from {options.weights}", flush=True)
    try:
        while not stop.wait(0.01):
            transmitter.guard.mute_if_overdue()
    finally:
        transmitter.stop()
        transmitter.wait()


if __name__ == "__main__":
    main()
