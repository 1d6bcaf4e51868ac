"""The flowgraph's own code, without GNU Radio, against the real driver on the virtual clock."""

import json
from random import Random

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from nullwing.controller.trial.preflight.radio import radio_timing_check
from nullwing.drivers.radio_guard import GuardedRadio
from nullwing.drivers.radios.flowgraph.feed import SampleFeed
from nullwing.drivers.radios.flowgraph.options import parse_options
from nullwing.drivers.radios.flowgraph.orders import ControllerSocket, OrderBook
from nullwing.drivers.radios.gnu_radio import GnuRadio
from nullwing.modem.receiver import FrameReceiver
from tests.helpers import Stepped, cable, eventually, free_port, paper

WEIGHTS = np.array([[0.5, 0.4j, -0.3, 0.1], [0.1, -0.2, 0.3j, 0.4]])
TO_BOB = np.linalg.pinv(WEIGHTS)[:, 0]  # hears the signal, and none of the noise
RATE = 500_000
USUAL = f"--antennas 4 --max-power-dbw 0 --sample-rate {RATE}"


class Fed(Stepped):
    now_s = 0.0

    def __init__(self, *flags, sink="--zmq x"):
        self.link, self.out, self.frozen = cable(), [], False
        options = parse_options([*f"{USUAL} {sink}".split(), *map(str, flags)])
        self.feed = SampleFeed(options, self.link, Random(0).randbytes)
        self.radio = GnuRadio(paper(), self.link)
        self.guard = GuardedRadio(paper(), self.radio)
        self.send = lambda: self.guard.send(WEIGHTS)

    def step(self):
        self.now_s = round(self.now_s + 0.02, 6)
        self.guard.poll(self.now_s)
        self.send()
        for part in range(0 if self.frozen else 4):
            time_s = self.now_s - 0.02 + 0.005 * part
            self.out.append(self.feed.samples(777 + time_s, time_s, 10**6))

    def next(self, seconds):
        self.out = [np.zeros((4, 0))]
        return np.hstack(self.run(seconds).out)


def heard(samples):
    receiver = FrameReceiver(4, 4, 0, RATE)
    readings = [*receiver.feed((TO_BOB @ samples).astype(np.complex64)), *receiver.finish()]
    return [found for found in readings if found.frames]


def test_each_frame_names_the_step_whose_weights_it_has_and_the_radio_confirms_them():
    fed = Fed()
    fed.send = lambda: fed.guard.send(WEIGHTS * [[1], [round(fed.now_s / 0.2) % 2]])
    receiver = FrameReceiver(4, 4, 0, 1e5)  # a reading for each frame
    readings = [m for m in receiver.feed(fed.next(1)[3].astype(np.complex64)) if m.sent_s]
    assert len(readings) > 35 and readings[-1].sent_s[0] > 0.9
    for found in readings:
        assert (found.sinr_db < 0) == round(found.sent_s[0] / 0.2) % 2
    assert fed.guard.confirmed and 0.9 < fed.guard.on_air_s <= 1
    assert fed.guard.latency_s == pytest.approx(0.0213)


def test_a_mute_is_silence_at_once_and_pilots_carry_no_payload():
    fed = Fed().run(0.3)
    fed.send = fed.guard.send_pilots
    assert {found.sinr_db for found in heard(fed.next(0.2))} == {None}
    on_air_s = fed.guard.on_air_s
    fed.send = fed.guard.mute
    assert not fed.next(0.2).any() and fed.guard.on_air_s == on_air_s and fed.guard.confirmed


def test_a_payload_does_not_run_on_into_the_pilots():
    fed = Fed().run(0.3)
    fed.send = fed.guard.send_pilots
    assert np.count_nonzero(fed.next(0.02)[:, 0]) == 1  # a chirp


def test_noise_alone_has_no_frame_so_that_a_power_meter_hears_only_its_pattern():
    fed = Fed().run(0.1)
    fed.send = lambda: fed.guard.send(WEIGHTS * [[0], [1]])
    samples = fed.next(0.1)
    np.testing.assert_allclose(samples, np.outer(WEIGHTS[1] / 0.1, samples[0]), atol=1e-5)
    assert np.mean(np.abs(samples[0]) ** 2) == pytest.approx((0.25 * 0.1) ** 2, rel=0.03)
    noise = (WEIGHTS * [[0], [1]]).T.copy()
    fed.send = lambda: fed.radio.set_weights(noise, 0.5, 0.15)  # pilots would drown it
    assert np.count_nonzero(fed.next(0.1)) == samples.size


def test_a_frame_that_a_mute_has_cut_is_not_finished_afterwards():
    fed = Fed().run(0.1)
    for send in (fed.guard.mute, fed.guard.send_pilots, fed.guard.mute):
        fed.send = send
        fed.run(0.06)
    fed.send = fed.guard.send_pilots
    start = fed.next(0.02)[:, :200]
    np.testing.assert_allclose(np.abs(start).sum(axis=0), 0.25, rtol=1e-4)  # one antenna's chirp


def test_samples_that_were_missed_are_zeros_and_one_gap_counts_once():
    fed = Fed().run(0.3)
    fed.frozen = True
    fed.run(0.5)
    missed = [fed.feed.samples(777.8, 0.8, 1000) for _ in range(3)]
    fed.step()
    missed.append(fed.feed.samples(777.82, 0.82, 1000))
    assert not np.any(missed) and fed.feed.dry == 1


def test_it_mutes_itself_when_the_weights_stop():
    fed = Fed().run(0.3)
    fed.send = lambda: None
    assert 0.08 < np.flatnonzero(fed.next(0.5)[0])[-1] / RATE <= 0.15


@pytest.mark.parametrize("where", ["frozen", "on the way"])
def test_old_weights_never_reach_the_air(where):
    fed = Fed()
    assert fed.next(0.4).any()
    fed.frozen, fed.link.latency_s = "frozen" in where, 9 * ("way" in where)
    fed.run(1).send = lambda: None
    fed.run(0.16).frozen, fed.link.now_s = False, 9
    samples = fed.next(0.4)
    assert not samples.any() and samples.shape[1] > 0.39 * RATE + ("frozen" in where) * RATE
    assert fed.feed.dry == ("frozen" in where)


def test_a_step_that_stalls_before_it_reads_the_reports_cannot_give_its_weights_a_late_deadline():
    fed = Fed().run(0.3)
    for time_s in np.arange(0.3, 2.3, 0.01):
        fed.feed.samples(777 + time_s, time_s, 10**6)
    fed.guard.poll(0.32), fed.send()
    assert not fed.feed.samples(779.31, 2.31, 10**6).any()
    fed.now_s = 2.32
    assert fed.next(0.1).any()


def test_a_usrp_is_kept_only_its_lead_ahead_and_has_run_dry_once_that_is_used_up():
    fed = Fed("--frequency-hz", 3e9, "--lead-s", 0.04, sink="--usrp x")
    assert fed.next(0.5).shape[1] / RATE == pytest.approx(0.535, abs=1e-3)
    assert fed.guard.latency_s == pytest.approx(0.0613)
    for frozen_s, dry in ((0.02, 0), (0.04, 1)):
        fed.frozen = True
        fed.run(frozen_s).frozen = False
        assert fed.run(0.2).guard.report.dry == dry


def test_a_usrp_that_complains_gets_a_new_burst_and_is_not_confirmed_until_that_goes_well():
    fed, turns = Fed("--frequency-hz", 3e9, sink="--usrp x").run(0.3), []
    samples = fed.feed.samples

    def noting(*arguments):
        out = samples(*arguments)
        turns.append((out.shape[1], fed.feed.ends_burst, fed.feed.begins_burst_s))
        return out

    fed.feed.samples = noting
    for _ in range(60):
        fed.feed.radio_complains()
        assert not fed.run(0.02).guard.confirmed or fed.now_s < 0.62
    assert turns[0] == (1, True, None) and fed.feed.dry == 4
    count, _, begins_s = next(turn for turn in turns[1:] if turn[0])
    assert begins_s == pytest.approx(0.42, abs=1e-5) and count <= 0.005 * RATE + 1
    assert sum(turn[2] is not None for turn in turns) <= 4 and fed.run(0.5).guard.confirmed


def test_an_upconverter_that_mirrors_the_spectrum_is_given_it_mirrored():
    low, high = (
        Fed("--frequency-hz", 28e9, "--upconverter-hz", hz).next(0.2) for hz in (25e9, 31e9)
    )
    assert low.any() and np.array_equal(low, high.conj())


def test_a_file_is_sent_so_many_times_and_a_block_that_is_cut_is_sent_again(tmp_path):
    (tmp_path / "f").write_bytes(content := Random(0).randbytes(9000))
    fed = Fed("--send", tmp_path / "f", "--passes", 2)
    fed.send = lambda: fed.guard.mute() if fed.now_s == 0.12 else fed.guard.send(WEIGHTS)
    readings = heard(fed.next(0.6))
    assert b"".join(block.data for found in readings for block in found.blocks) == content * 2
    assert sum(found.damaged_frames for found in readings) and readings[-1].bit_errors == 0


@pytest.mark.parametrize(("flags", "clips"), [((), False), (("--scale", 1), True)])
def test_a_gaussian_signal_has_headroom_by_default_and_clipping_is_reported(tmp_path, flags, clips):
    signal = np.random.default_rng(0).normal(0, 0.5**0.5, 100_000).astype(np.float32)
    signal.tofile(tmp_path / "own.cf32")
    fed = Fed("--signal", tmp_path / "own.cf32", *flags)
    fed.send = lambda: fed.guard.send(np.array([[1, 0, 0, 0]]))
    samples = fed.next(0.3)[0]
    sent = samples[samples != 0][:50_000] / (1 if clips else 0.25)
    np.testing.assert_allclose(sent, signal.view(np.complex64), rtol=1e-5)
    assert (np.abs(samples).max() > 1) == clips == (fed.guard.report.clipped > 0)


def test_headroom_is_from_the_loudest_antenna_to_full_scale():
    fed = Fed("--scale", 0.5, "--max-antenna-power-dbw", -3).run(0.1)
    assert fed.guard.report.headroom_db == 9


def test_the_default_scale_is_never_louder_than_a_square_root_of_a_watt():
    assert parse_options(["--antennas", "4", "--max-power-dbw", "-25", "--zmq", "x"]).scale == 1


def order(book, **changes):
    keys = {"format": 1, "run": book.run, "sent_s": 1, "until_s": 9, "pilots_w": 0}
    pairs = np.stack([WEIGHTS.real.T, WEIGHTS.imag.T], -1).tolist()
    return b"nullwing " + json.dumps(keys | {"weights": pairs} | changes).encode()


@pytest.mark.parametrize(
    "bad",
    [
        {"weights": [[[float("nan"), 0]] * 2] * 4},
        {"weights": [[[0.5, 0]] * 2] * 4},
        {"run": "another"},
        {"format": 2},
        {"pilots_w": 1.1},
        {"pilots_w": -1},
        {"until_s": float("nan")},
        {"sent_s": -1},
        {"weights": [[[0.1, 0]]] * 4},
    ],
    ids=lambda bad: str(bad)[:30],
)
def test_anything_unsound_mutes_until_something_sound_comes(bad):
    book = OrderBook(4, 2, 1.0)
    good = order(book)
    bad = order(book, **bad)
    found = [book.current([m], n / 10) for n, m in enumerate([good, good, good, bad, good])]
    assert found[3] is None and np.array_equal(found[2].weights, found[4].weights)
    assert book.current([], 0.5) and not book.current([], 0.56)


@given(st.sampled_from([b"", b"nullwing "]), st.binary() | st.just(b"[" * 9999))
def test_no_message_raises(topic, rest):
    book = OrderBook(4, 2, 1.0)
    assert not any(book.current([topic + rest], n / 10) for n in range(3))


def test_pilots_do_not_use_up_a_files_blocks(tmp_path):
    (tmp_path / "f").write_bytes(content := Random(0).randbytes(9000))
    fed = Fed("--send", tmp_path / "f", "--passes", 1)
    fed.send = lambda: fed.guard.send_pilots() if 0.1 < fed.now_s < 0.3 else fed.guard.send(WEIGHTS)
    readings = heard(fed.next(0.8))
    assert b"".join(block.data for found in readings for block in found.blocks) == content


def test_its_socket_takes_both_kinds_of_message_and_answers():
    address = f"tcp://127.0.0.1:{free_port()}"
    with zmq.Context() as context, context.socket(zmq.XPUB) as controller:
        controller.linger, controller.rcvtimeo = 0, 5000
        controller.bind(address)
        socket, taken = ControllerSocket(address), []
        assert (socket._socket.maxmsgsize, socket._socket.linger) == (65_536, 0)
        eventually(lambda: socket.take() or controller.poll(10), 5)
        assert controller.recv() == b"\x01nullwing "
        for message in (b"nullwing one", b"other", b"nullwing two"):
            controller.send(message)
        eventually(lambda: taken.extend(socket.take()) or len(taken) == 2, 5)
        socket.send(b"{report}")
        assert taken == [b"nullwing one", b"nullwing two"] and controller.recv() == b"{report}"
        socket.close()
        assert socket._socket.closed


def test_an_order_is_not_confirmed_until_a_sample_has_been_made_with_it():
    fed = Fed().run(0.3)
    samples = fed.feed.samples
    fed.feed.samples = lambda now_s, *_: samples(now_s, 0.295, 0)
    assert not fed.run(0.5).guard.confirmed


def test_it_reports_how_near_it_has_lately_come_to_running_dry_and_check_judges_that():
    fed = Fed("--frequency-hz", 3e9, "--lead-s", 0.05, sink="--usrp x")
    fed.feed._frame_cost_s = 0.004
    assert fed.run(10.5).radio.report.spare_s == pytest.approx(0.05 - 0.005 - 0.004, abs=1e-3)
    fed.frozen = True
    fed.run(0.06).frozen = False
    spare_s = fed.run(5).radio.report.spare_s
    assert (
        spare_s == pytest.approx(-0.019, abs=1e-3) and Fed().run(0.2).radio.report.spare_s is None
    )
    late, idle = radio_timing_check(spare_s, False), radio_timing_check(0.01, False)
    assert not late.passed and "19 ms late" in late.text and "real time" in late.text
    assert idle.passed and idle.advice and not radio_timing_check(0.01, True).advice
