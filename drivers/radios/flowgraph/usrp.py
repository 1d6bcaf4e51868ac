"""Sets a USRP up so that its channels are coherent, and reads back what UHD may have changed."""

import argparse
import time
from collections.abc import Callable
from typing import Any

LOCK_S = 10.0
TUNE_AHEAD_S = 0.2
START_AHEAD_S = 1.0
TOLERANCE = 1e-6
N310_LO = "rfic"  # no other USRP has an oscillator of that name


class UsrpError(Exception):
    pass


class Usrp:
    """`uhd` is GNU Radio's module of that name."""

    def __init__(
        self, uhd: Any, options: argparse.Namespace, sleep: Callable[[float], None] = time.sleep
    ) -> None:
        self._uhd = uhd
        self._options = options
        self._sleep = sleep
        self._wanted_hz = abs(options.frequency_hz - options.upconverter_hz)
        self._channels = list(range(options.antennas))
        address = options.usrp + f",tx_lo_source={options.lo_source}" * bool(options.lo_source)
        self.sink = uhd.usrp_sink(address, uhd.stream_args("fc32", channels=self._channels), "")
        self._boards = range(self.sink.get_num_mboards())
        self._set_clocks()
        self._share_oscillator()
        self._tune()
        self._start_s = 0.0

    def start_soon(self) -> None:
        """All channels begin at one time, which also aligns their digital mixers."""
        self._start_s = self.sink.get_time_now().get_real_secs() + START_AHEAD_S
        self.sink.set_start_time(self._uhd.time_spec(self._start_s))

    def device_time(self, stream_s: float) -> tuple[int, float]:
        """In whole seconds and a fraction."""
        whole_s, fraction_s = divmod(self._start_s + stream_s, 1)
        return int(whole_s), fraction_s

    def stream_s(self) -> float:
        """By the radio's own clock, from which the computer's drifts."""
        return float(self.sink.get_time_now().get_real_secs() - self._start_s)

    def _set_clocks(self) -> None:
        sink, options = self.sink, self._options
        if len(self._boards) > 1 and {options.clock_source, options.time_source} & {
            None,
            "internal",
        }:
            raise UsrpError("several devices need a shared --clock-source and --time-source")
        for board in self._boards:
            if options.clock_source:
                sink.set_clock_source(options.clock_source, board)
            if options.time_source:
                sink.set_time_source(options.time_source, board)
        for board in self._boards if options.clock_source not in (None, "internal") else ():
            if "ref_locked" in sink.get_mboard_sensor_names(board):
                fault = f"device {board} does not lock to its reference: check --clock-source"
                self._await_lock(sink.get_mboard_sensor, "ref_locked", board, fault)
        sink.set_samp_rate(options.sample_rate)
        if abs((rate := sink.get_samp_rate()) / options.sample_rate - 1) > TOLERANCE:
            raise UsrpError(
                f"it cannot run at {options.sample_rate:g} samples a second: use {rate:.10g}"
            )
        sink.set_time_unknown_pps(self._uhd.time_spec(0.0))

    def _share_oscillator(self) -> None:
        options, every = self._options, self._uhd.ALL_LOS
        if N310_LO in self.sink.get_lo_names(0):
            self._check_n310s_oscillator()
            return
        if options.lo_export is not None:
            if options.lo_export not in self._channels:
                raise UsrpError(f"--lo-export: give a channel from 0 to {self._channels[-1]}")
            self.sink.set_lo_export_enabled(True, every, options.lo_export)
        for channel in self._channels if options.lo_source else ():
            self.sink.set_lo_source(options.lo_source, every, channel)

    def _check_n310s_oscillator(self) -> None:
        """Only its address can choose the source.

        Chosen later, it stays on its own at the frequency that it started with, but says otherwise.
        """
        options = self._options
        if options.lo_export is not None or options.lo_source not in (None, "internal", "external"):
            raise UsrpError("an N310 can only take an oscillator in: give --lo-source external")
        asked = options.lo_source == "external" or "tx_lo_source=external" in options.usrp
        if any(
            (self.sink.get_lo_source(N310_LO, n) == "external") != asked for n in self._channels
        ):
            raise UsrpError("the N310's oscillator is not the one asked for: restart the device")
        if asked and not 300e6 <= self._wanted_hz <= 4e9:
            raise UsrpError(
                "an N310 takes an external oscillator only for 0.3 to 4 GHz: leave --lo-source out"
            )
        if asked:
            print(f"Now set the N310's external oscillator to {2 * self._wanted_hz / 1e9:.10g} GHz")

    def _tune(self) -> None:
        sink, options, wanted_hz = self.sink, self._options, self._wanted_hz
        for channel in self._channels:
            sink.set_center_freq(wanted_hz, channel)
            # UHD takes the nearest frequency that it can reach, and hardly says so.
            if abs((got_hz := sink.get_center_freq(channel)) - wanted_hz) > TOLERANCE * wanted_hz:
                raise UsrpError(
                    f"channel {channel} tunes to {got_hz / 1e9:.6g} GHz, not {wanted_hz / 1e9:.6g}"
                    ": change the frequency, or give an upconverter's --upconverter-hz"
                )
            sink.set_gain(options.gain_db, channel)
            if abs((gain_db := sink.get_gain(channel)) - options.gain_db) > 1:
                raise UsrpError(f"channel {channel} cannot have that --gain-db: use {gain_db:g}")
        # Again, all at one moment, after which some front ends have repeatable phases.
        at = self._uhd.time_spec(sink.get_time_now().get_real_secs() + TUNE_AHEAD_S)
        for board in self._boards:
            sink.set_command_time(at, board)
        for channel in self._channels:
            sink.set_center_freq(wanted_hz, channel)
        for board in self._boards:
            sink.clear_command_time(board)
        self._sleep(2 * TUNE_AHEAD_S)
        for channel in self._channels if options.lo_source != "external" else ():
            if "lo_locked" in sink.get_sensor_names(channel):
                fault = f"channel {channel}'s oscillator does not lock: check its reference"
                self._await_lock(sink.get_sensor, "lo_locked", channel, fault)

    def _await_lock(self, read: Callable[[str, int], Any], name: str, of: int, fault: str) -> None:
        for _ in range(round(LOCK_S / 0.1)):
            if read(name, of).to_bool():
                return
            self._sleep(0.1)
        raise UsrpError(fault)
