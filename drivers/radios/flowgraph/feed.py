"""Makes the samples as they fall due, and reports to the controller.

A radio would take samples until its buffers were full, and all of those would still go out after
a mute. So they are made by the clock, only a set time ahead of the air.
"""

import argparse
import json
import math
import time
from collections import deque
from typing import Protocol

import numpy as np

from nullwing.drivers.radios.flowgraph.orders import OrderBook, RadioOrder
from nullwing.modem.frame import BITS_PER_CELL, FRAME, PILOT_SHARE, Array
from nullwing.modem.framer import Entropy, Framer, secret_noise
from nullwing.modem.payload import FileBlocks

TURN_S = 0.004
REPORT_S = 0.04
STEP_WAIT_S = 0.01  # on average, weights are half a control step old when a frame takes them
PAUSE_S = 0.1  # between a USRP's bursts, for it to be rid of the late samples
HEARSAY_S = 0.25  # how late its complaints can come
TIMED_REPORTS = 250  # ten seconds' worth
FILE_SLACK_S = 0.1  # no sample is too late for a file, but its time must stay about right


class Controller(Protocol):
    def take(self) -> list[bytes]: ...

    def send(self, message: bytes) -> object: ...


class SampleFeed:
    def __init__(
        self, options: argparse.Namespace, controller: Controller, entropy: Entropy
    ) -> None:
        self._options = options
        self._controller = controller
        self._entropy = entropy
        max_power_w, bits = 10 ** (options.max_power_dbw / 10), BITS_PER_CELL[options.modulation]
        self._orders = OrderBook(options.antennas, 1 + options.noise_streams, max_power_w)
        file = FileBlocks(options.send.read_bytes(), bits, options.passes) if options.send else None
        limit_w = options.max_antenna_power_w
        self._framer = Framer(options.antennas, bits, options.test_seed, limit_w, file, entropy)
        self._signal = None
        if options.signal:
            count = options.signal.stat().st_size // 8
            self._signal = np.memmap(options.signal, np.complex64, "r", shape=count)
        self._timed = on_air = options.usrp is not None
        self._lead_s: float = options.lead_s if on_air else 0.0
        self._slack_s = 0.0 if on_air else FILE_SLACK_S
        self._rest: Array = np.zeros((options.antennas, 0), np.complex64)  # of the frame under way
        self._rest_is_payload = self._late = False
        self._made = self._signal_samples = self._clipped = 0
        self.dry = 0  # how often the samples have come too late
        self._troubled = False
        self._burst_s = -math.inf
        self._burst_due = False
        # Of the samples last made: whether they end a burst, and when one that they begin is due.
        self.ends_burst = False
        self.begins_burst_s: float | None = None
        self._taken_s: float | None = None
        self._reported_s = -math.inf
        self._frame_cost_s = self._time_a_frame() if on_air else 0.0
        self._least_ahead_s = deque([math.inf], maxlen=TIMED_REPORTS)  # between each two reports

    def _time_a_frame(self) -> float:
        """While muted it makes none, but `check` must know what they will cost."""
        weights = np.ones((self._options.antennas, 1 + self._options.noise_streams), complex)
        costs_s = []
        for _ in range(5):
            began_s = time.thread_time()
            self._framer.payload(weights)
            costs_s.append(time.thread_time() - began_s)
        return float(np.median(costs_s))

    def radio_complains(self) -> None:
        """That it has run dry, or that its samples come late or out of order."""
        self._troubled = True

    def samples(self, now_s: float, stream_s: float, most: int) -> Array:
        """(antennas, up to `most`). The first sample was due on the air `stream_s` ago."""
        options, order = self._options, self._orders.current(self._controller.take(), now_s)
        late = int((stream_s - self._slack_s) * options.sample_rate) > self._made
        ahead_s = self._made / options.sample_rate - stream_s
        self._least_ahead_s[-1] = min(self._least_ahead_s[-1], ahead_s)
        settled = stream_s > self._burst_s + HEARSAY_S
        late = late or (self._troubled and settled)
        self._troubled = False
        self.dry += late and not self._late
        self._late = late
        self.ends_burst = late and self._timed
        self.begins_burst_s = None
        count = min(int((stream_s + self._lead_s) * options.sample_rate) - self._made, most)
        out = np.zeros((options.antennas, 1 if self.ends_burst else max(count, 0)), np.complex64)
        # In a file, zeros stand in for the samples that were missed, so the rest keep their times.
        self._fill(out, None if late else order)
        # A USRP drops late samples no faster than they come, so it never catches up.
        if self.ends_burst:
            self._made = int((stream_s + self._lead_s + PAUSE_S) * options.sample_rate)
            self._burst_s = self._made / options.sample_rate
            self._burst_due = True
        elif out.size:
            self.begins_burst_s = self._burst_s if self._burst_due else None
            self._burst_due = False
            self._made += count
        if out.size:
            self._taken_s = order.sent_s if order and settled and not late else None
        out *= options.scale
        self._clipped += int(np.count_nonzero(np.abs(out) > 1))
        if now_s - self._reported_s >= REPORT_S - 1e-6:
            self._reported_s = now_s
            self._controller.send(json.dumps(self._report(now_s)).encode() + b"\n")
            self._least_ahead_s.append(math.inf)
        return out.conj() if options.upconverter_hz > (options.frequency_hz or math.inf) else out

    def _fill(self, out: Array, order: RadioOrder | None) -> None:
        weights = order.weights if order else np.zeros((1, 1))
        payload, pilots = bool(weights[:, 0].any()), bool(order and order.pilots_w)
        framed = self._signal is None and (payload or (pilots and not weights.any()))
        if not framed or self._rest_is_payload > payload:
            self._rest = self._rest[:, :0]  # a mute does not wait for the frame's end
        if order and framed:
            self._fill_with_frames(out, order, payload)
        elif weights.any():  # the user's own signal, or bare noise for a power meter
            streams = secret_noise((weights.shape[1], out.shape[1]), self._entropy)
            if self._signal is not None:
                at = self._signal_samples + np.arange(out.shape[1])
                streams[0] = np.nan_to_num(self._signal.take(at, mode="wrap"), posinf=0, neginf=0)
            out[:] = weights @ streams
        self._signal_samples += out.shape[1] * payload

    def _fill_with_frames(self, out: Array, order: RadioOrder, payload: bool) -> None:
        sent_ms = round(order.sent_s * 1000)
        done = 0
        while done < out.shape[1]:
            if not self._rest.size:
                self._rest_is_payload = payload
                self._rest = (
                    self._framer.payload(order.weights, sent_ms)
                    if payload
                    else self._framer.pilots(order.pilots_w, sent_ms)
                )
            part, self._rest = np.hsplit(self._rest, [out.shape[1] - done])
            out[:, done : done + part.shape[1]] = part
            done += part.shape[1]
            if self._rest_is_payload and not self._rest.size:
                self._framer.payload_has_left()

    def _report(self, now_s: float) -> dict[str, object]:
        options, framed = self._options, self._signal is None
        frame_s = framed * FRAME / options.sample_rate
        spare_s = min(self._least_ahead_s) - self._frame_cost_s
        return {
            "format": 1,
            "run": self._orders.run,
            "clock_s": round(now_s, 4),
            "taken_s": self._taken_s,
            "on_air_s": round(self._signal_samples / options.sample_rate, 3),
            "dry": self.dry,
            "spare_s": round(spare_s, 4) if self._timed else None,
            "real_time": options.real_time,
            "clipped": self._clipped,
            "antennas": options.antennas,
            "noise_streams": options.noise_streams,
            "max_power_dbw": options.max_power_dbw,
            "max_antenna_power_dbw": options.max_antenna_power_dbw,
            "sample_rate_hz": options.sample_rate,
            "frequency_hz": options.frequency_hz,
            "test_seed": options.test_seed,
            "latency_s": round(STEP_WAIT_S + self._lead_s + frame_s / 2, 4),
            "headroom_db": round(
                -10 * math.log10(options.scale**2 * options.max_antenna_power_w), 1
            ),
            "pilot_share": round(PILOT_SHARE * framed, 3),
        }
