"""Against a stand-in that behaves as UHD's source does. It is no proof on a real device."""

import math
import subprocess
from types import SimpleNamespace

import pytest

from nullwing.controller.ground.link.script import flowgraph_script
from nullwing.drivers.radios.flowgraph.options import parse_options
from nullwing.drivers.radios.flowgraph.usrp import Usrp, UsrpError
from tests.helpers import free_port, gnu_radio_python


class Sink:
    """Like a real one, it takes the nearest that it can do, and raises nothing."""

    def __init__(self, boards=1, unlocked=None, locks_s=math.inf, n310=False):
        self.n310, self.address = n310, ""
        self.boards, self.unlocked, self.locks_s, self.calls = boards, unlocked, locks_s, []

    def __getattr__(self, name):
        def call(*arguments):
            self.calls.append((name, *arguments))
            return self.answer(name, *arguments)

        return call

    def last(self, name):
        return next(call[1] for call in reversed(self.calls) if call[0] == name)

    def answer(self, name, *arguments):
        return {
            "get_num_mboards": lambda: self.boards,
            "get_samp_rate": lambda: 125e6 / round(125e6 / self.last("set_samp_rate")),
            "get_center_freq": lambda: min(self.last("set_center_freq") + 0.5, 6e9),
            "get_lo_names": lambda: ["rfic", "lowband"] if self.n310 else ["lo1"],
            "get_lo_source": lambda: "external" if "=external" in self.address else "internal",
            "get_gain": lambda: min(self.last("set_gain"), 65),
            "get_time_now": lambda: SimpleNamespace(get_real_secs=lambda: 2.0),
            "get_mboard_sensor_names": lambda: ["ref_locked"],
            "get_sensor_names": lambda: ["lo_locked"],
        }.get(name, lambda: SimpleNamespace(to_bool=lambda: self.locked(arguments[0])))()

    @property
    def slept_s(self):
        return sum(call[1] for call in self.calls if call[0] == "sleep")

    def locked(self, sensor):
        return sensor != self.unlocked or self.slept_s > self.locks_s


def set_up(flags, **device):
    sink = Sink(**device)
    uhd = SimpleNamespace(
        usrp_sink=lambda address, *_: setattr(sink, "address", address) or sink,
        stream_args=lambda *_, **__: 0,
        time_spec=float,
        ALL_LOS="all",
    )
    options = parse_options(f"--antennas 2 --max-power-dbw 0 --usrp x {flags}".split())
    usrp = Usrp(uhd, options, sleep=lambda seconds: sink.calls.append(("sleep", seconds)))
    usrp.start_soon()
    return usrp


def opened(flags, **device):
    return [call for call in set_up(flags, **device).sink.calls if call[0] != "sleep"]


SHARED = "--clock-source external --time-source gpsdo"
EVERYTHING = f"--frequency-hz 28e9 --upconverter-hz 25e9 {SHARED} --lo-export 0 --lo-source"


def test_clocks_come_first_and_every_channel_is_tuned_at_one_moment():
    calls = [c for c in opened(f"{EVERYTHING} external", boards=2) if not c[0].startswith("get")]
    assert calls == [
        *[
            c
            for n in (0, 1)
            for c in [("set_clock_source", "external", n), ("set_time_source", "gpsdo", n)]
        ],
        ("set_samp_rate", 1e6),
        ("set_time_unknown_pps", 0),
        ("set_lo_export_enabled", True, "all", 0),
        *[("set_lo_source", "external", "all", n) for n in (0, 1)],
        *[call for n in (0, 1) for call in [("set_center_freq", 3e9, n), ("set_gain", 0, n)]],
        *[("set_command_time", 2.2, n) for n in (0, 1)],
        *[("set_center_freq", 3e9, n) for n in (0, 1)],
        *[("clear_command_time", n) for n in (0, 1)],
        ("set_start_time", 3),
    ]


@pytest.mark.parametrize(
    ("flags", "device", "message"),
    [
        ("--frequency-hz 30e9", {}, "tunes to 6 GHz, not 30: .* --upconverter-hz"),
        ("--sample-rate 2e6", {}, "cannot run at 2e.06 samples a second: use 2016129"),
        ("--frequency-hz 5.8e9 --lo-source external", {"n310": True}, "only for 0.3 to 4 GHz"),
        ("--frequency-hz 5.8e9 --usrp tx_lo_source=external", {"n310": True}, "only for 0.3"),
        ("--lo-export 0", {"n310": True}, "only take an oscillator in"),
        ("--gain-db 80", {}, "use 65"),
        ("--antennas 3 --lo-export 3", {}, "from 0 to 2$"),
        ("--clock-source external", {"boards": 2}, "several devices need"),
        (SHARED, {"unlocked": "ref_locked"}, "does not lock to its reference"),
        ("", {"unlocked": "lo_locked"}, "oscillator does not lock"),
    ],
)
def test_what_the_device_has_not_done_is_refused(flags, device, message):
    with pytest.raises(UsrpError, match=message):
        opened(f"--frequency-hz 3e9 {flags}", **device)


def test_what_is_not_asked_for_is_left_alone_and_its_lock_is_not_waited_for():
    names = {call[0] for call in opened("--frequency-hz 3e9 --gain-db 30", unlocked="ref_locked")}
    assert not names & {"set_clock_source", "set_time_source", "set_lo_source"}
    assert (
        set_up("--frequency-hz 3e9 --lo-source external", unlocked="lo_locked").sink.slept_s == 0.4
    )


def test_an_n310_is_given_its_external_oscillator_in_its_address_and_no_other_way(capsys):
    sink = set_up("--frequency-hz 2.4e9 --lo-source external", n310=True).sink
    assert sink.address == "x,tx_lo_source=external" and "to 4.8 GHz" in capsys.readouterr().out
    assert "set_lo_source" not in [call[0] for call in sink.calls]


def test_a_reference_is_given_time_to_lock():
    sink = set_up(f"--frequency-hz 3e9 {SHARED}", unlocked="ref_locked", locks_s=1.55).sink
    assert sink.slept_s == pytest.approx(2)


def test_the_stream_starts_a_second_on_by_the_devices_clock():
    usrp = set_up("--frequency-hz 3e9")
    assert (usrp.stream_s(), usrp.device_time(1.25)) == (-1, (4, 0.25))


def test_gnu_radios_own_sink_has_every_method_that_we_call():
    names = {call[0] for call in opened(f"{EVERYTHING} internal")} | {"get_lo_source"}
    code = f"from gnuradio import uhd; uhd.ALL_LOS; [getattr(uhd.usrp_sink, n) for n in {names}]"
    assert len(names) >= 20 and subprocess.run([gnu_radio_python(), "-c", code]).returncode == 0


IN_GNU_RADIO = """
import sys, time, types, gnuradio, pmt
from tx import flowgraph as tx
from gnuradio import gr

class Sink(gr.sync_block):
    began_s, tags, ahead_s = time.monotonic(), {}, []
    def __init__(self, *_):
        super().__init__("usrp", ["complex64"] * 2, None)
        self.message_port_register_out(pmt.intern("async_msgs"))
    def work(self, inputs, _):
        for tag in self.get_tags_in_window(0, 0, len(inputs[0])):
            Sink.tags[str(tag.key)] = tag.offset, pmt.to_python(tag.value)
        if "tx_time" in Sink.tags:
            offset, (whole_s, fraction_s) = Sink.tags["tx_time"]
            due_s = whole_s + fraction_s + (self.nitems_read(0) + len(inputs[0]) - offset) / 1e5
            Sink.ahead_s.append(due_s - self.get_time_now().get_real_secs())
        else:
            self.message_port_pub(pmt.intern("async_msgs"), pmt.intern("time_error"))
        return len(inputs[0])
    def get_time_now(self):
        return types.SimpleNamespace(get_real_secs=lambda: time.monotonic() - self.began_s)

for name in NAMES - {"get_time_now"}:
    answer = {"get_num_mboards": 1, "get_samp_rate": 1e5, "get_center_freq": 3e9, "get_gain": 0}
    setattr(Sink, name, lambda *_, answer=answer.get(name, []): answer)
gnuradio.uhd = types.SimpleNamespace(
    usrp_sink=Sink, stream_args=lambda *_, **__: 0, time_spec=float, ALL_LOS=""
)
top = tx.Transmitter(tx.parse_options())
top.start()
while len(Sink.ahead_s) < 30:
    time.sleep(0.01)
tx.STOP.set(), top.stop(), top.wait()
assert {*Sink.tags} == {"tx_eob", "tx_sob", "tx_time"} and top.source._feed.dry
assert 0 < max(Sink.ahead_s) < 0.04, Sink.ahead_s
"""


def test_in_gnu_radio_a_complaint_brings_a_new_timed_burst_that_keeps_its_lead(tmp_path):
    (tmp_path / "tx.py").write_text(flowgraph_script(None))
    names = {call[0] for call in opened(f"{EVERYTHING} internal")}
    flags = "--antennas 2 --max-power-dbw 0 --usrp x --frequency-hz 3e9 --sample-rate 1e5"
    words = [gnu_radio_python(), "-c", f"NAMES = {names}{IN_GNU_RADIO}", *flags.split()]
    words += ["--weights", f"tcp://127.0.0.1:{free_port()}"]
    assert subprocess.run(words, cwd=tmp_path, timeout=60).returncode == 0
