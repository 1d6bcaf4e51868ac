"""The flowgraph itself: one source with an output for each antenna, and its sinks."""

import argparse
import os
import signal
import threading
import time
import traceback
from typing import Any

import pmt
import zmq
from gnuradio import blocks, gr, zeromq

from nullwing.drivers.radios.flowgraph.feed import TURN_S, SampleFeed
from nullwing.drivers.radios.flowgraph.options import parse_options
from nullwing.drivers.radios.flowgraph.orders import ControllerSocket
from nullwing.drivers.radios.flowgraph.usrp import Usrp, UsrpError

STOP = threading.Event()
REAL_TIME_PRIORITY = 10  # under the kernel's own threads for interrupts, which have 50


class FrameSource(gr.sync_block):  # type: ignore[misc]
    """All is done on its one thread, so whatever stops the samples stops the reports too."""

    def __init__(self, options: argparse.Namespace, usrp: Usrp | None) -> None:
        super().__init__(name="frames", in_sig=None, out_sig=["complex64"] * options.antennas)
        self._usrp = usrp
        self._feed = SampleFeed(options, ControllerSocket(options.weights), os.urandom)
        self.origin_s = time.monotonic()  # when the first sample is on the air
        self.failed = self._caught_up = False
        self.set_min_output_buffer(max(8192, min(int(0.05 * options.sample_rate), 2**22)))
        self.message_port_register_in(pmt.intern("radio"))
        self.set_msg_handler(pmt.intern("radio"), self.hear_radio)

    def hear_radio(self, message: Any) -> None:
        text = pmt.write_string(message)
        if any(word in text for word in ("underflow", "seq_error", "time_error")):
            self._feed.radio_complains()

    def work(self, _: Any, outputs: Any) -> int:
        try:
            while True:  # a source that gives nothing is not asked again for a quarter of a second
                time.sleep(TURN_S * self._caught_up)
                now_s, room = time.monotonic(), len(outputs[0])
                samples = self._feed.samples(now_s, now_s - self.origin_s, room)
                self._caught_up = samples.shape[1] < room
                if samples.size or STOP.is_set():
                    break
        except Exception:  # GNU Radio would carry on without this block
            traceback.print_exc()
            self.failed = True
            STOP.set()
            return -1
        for output, row in zip(outputs, samples, strict=True):
            output[: len(row)] = row
        if self._feed.ends_burst:
            self._tag("tx_eob", pmt.PMT_T)
        elif self._usrp is not None and self._feed.begins_burst_s is not None:
            whole_s, fraction_s = self._usrp.device_time(self._feed.begins_burst_s)
            self._tag("tx_sob", pmt.PMT_T)
            self._tag(
                "tx_time", pmt.make_tuple(pmt.from_uint64(whole_s), pmt.from_double(fraction_s))
            )
        return int(samples.shape[1])

    def _tag(self, key: str, value: Any) -> None:
        """On the first sample of this turn. The sink reads the first channel's tags for all."""
        self.add_item_tag(0, self.nitems_written(0), pmt.intern(key), value)


class Transmitter(gr.top_block):  # type: ignore[misc]
    def __init__(self, options: argparse.Namespace) -> None:
        super().__init__("nullwing")
        antennas, size = range(options.antennas), gr.sizeof_gr_complex
        self.usrp = None
        if options.usrp is not None:
            from gnuradio import uhd

            self.usrp = Usrp(uhd, options)
            sinks = [(self.usrp.sink, n) for n in antennas]
        elif options.zmq is not None:
            joined = blocks.streams_to_vector(size, options.antennas)
            self.connect(joined, zeromq.pub_sink(size, options.antennas, options.zmq, 100, False))
            sinks = [(joined, n) for n in antennas]
        else:
            sinks = [(blocks.file_sink(size, f"{options.file}-{n}.cf32"), 0) for n in antennas]
            for sink, _ in sinks:
                sink.set_unbuffered(True)
        self.source = FrameSource(options, self.usrp)
        for antenna in antennas:
            self.connect((self.source, antenna), sinks[antenna])
        if self.usrp is not None:
            self.msg_connect(self.usrp.sink, "async_msgs", self.source, "radio")
            self.usrp.start_soon()
            self.follow_the_radios_clock()

    def follow_the_radios_clock(self) -> None:
        if self.usrp is not None:
            asked_s = time.monotonic()  # so a slow answer makes the samples early, never late
            self.source.origin_s = asked_s - self.usrp.stream_s()


def take_priority() -> bool:
    """Over the controller, whose late step does no harm. Threads that start later inherit it."""
    try:
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(REAL_TIME_PRIORITY))
    except OSError:
        return False
    return True


def main() -> None:
    options = parse_options()
    options.real_time = options.usrp is not None and take_priority()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: STOP.set())
    try:
        transmitter = Transmitter(options)
    except (UsrpError, RuntimeError, OSError, ValueError, zmq.ZMQError) as error:
        raise SystemExit(f"cannot build the flowgraph: {error}") from None
    transmitter.start()
    print(f"A weight of 1 is an amplitude of {options.scale:.4g}, which must radiate 1 W")
    print(f"Muted, and waiting for weights from {options.weights}", flush=True)
    try:
        while not STOP.wait(1.0):
            transmitter.follow_the_radios_clock()
    finally:
        transmitter.stop()
        transmitter.wait()
    raise SystemExit(transmitter.source.failed)
