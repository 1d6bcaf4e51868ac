"""The desk's process, over real sockets. The test takes the control loop's place."""

import json
import stat
import threading
from contextlib import closing, contextmanager, suppress

import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st
from zmq.utils.monitor import recv_monitor_message

from nullwing.config.errors import InputError
from nullwing.config.keys import load_keys, make_keys
from nullwing.config.links import telemetry_link
from nullwing.config.load import parse_scenario
from nullwing.controller.formats.operator_messages import Reply, parse_request
from nullwing.controller.formats.operator_orders import Order, order_of
from nullwing.controller.ground.operator.client import Client, NoAnswerError
from nullwing.controller.onboard.operator.link import ServerLink
from nullwing.sim.serve import free_address
from tests.helpers import command, degrees, eventually, low

SITE = {"latitude_deg": 47, "longitude_deg": 8, "altitude_msl_m": 500}


@contextmanager
def desk(keys=None):
    """Its address, and the orders that have reached the loop."""
    address, orders, stop = free_address(2), [], threading.Event()

    def loop():
        while not stop.wait(0.002):
            for order in map(Order.model_validate_json, link.read_each()):
                orders.append(order)
                link.answer(Reply(id=order.id, ok=True, text=f"number {len(orders)}"))
            link.publish({"state": "transmit", "site": SITE, "bob": {"position_m": [1, 2]}})

    with closing(ServerLink(low(operator={"link": address}, site=SITE), keys)) as link:
        thread = threading.Thread(target=loop)
        thread.start()
        try:
            eventually(lambda: link.problem is None)
            yield address, orders
        finally:
            stop.set()
            thread.join()


@contextmanager
def connected(kind, address):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.rcvtimeo = 0, 20_000
        socket.connect(address)
        yield socket


def ask(address, message):
    with connected(zmq.REQ, address) as socket:
        socket.send(message if isinstance(message, bytes) else json.dumps(message).encode())
        return socket.recv_json()


def test_a_repeated_command_acts_once_and_gets_the_same_reply():
    with desk() as (address, orders):
        eventually(lambda: ask(address, {"id": "s", "command": "status"})["ok"])
        first = ask(address, {"id": "a", "command": "mute"})
        ask(address, {"id": "b", "command": "resume"})
        assert ask(address, {"id": "a", "command": "mute"}) == first
        assert "different command" in ask(address, {"id": "a", "command": "abort"})["text"]
        assert [order.command for order in orders] == ["mute", "resume"]


def test_the_scenario_in_force_is_told_with_the_latest_places_and_never_reaches_the_loop():
    with desk() as (address, orders):
        client = Client(address, timeout_s=20)
        eventually(lambda: client.ask("status").ok)
        assert parse_scenario(client.ask("scenario").scenario, "told").eve == low().eve
        assert client.ask("eves", eve=[{"center_m": [9, 5], "radius_m": 4}]).scenario is None
        client.ask("bob", bob={"position_m": [0, 1], "height_m": 2})
        client.ask("bob", bob={"position_m": [1, 2]})
        told = parse_scenario(client.ask("scenario").scenario, "told")
    assert (told.eve, told.fence) == (orders[0].eve, low().fence) and len(orders) == 3
    assert (told.bob.position_m, told.bob.height_m) == ((1, 2), 2)


def test_a_move_is_refused_if_what_it_replaces_has_changed_since_it_was_seen():
    eve, bob = [{"center_m": [9, 5], "radius_m": 4}], {"position_m": [1, 2]}
    with desk() as (address, orders):
        client = Client(address, timeout_s=20)
        seen = eventually(lambda: client.ask("scenario").seen)
        assert client.ask("bob", bob=bob, seen=seen).ok
        assert "Bob has changed" in client.ask("places", eve=eve, bob=bob, seen=seen).text
        assert client.ask("places", eve=eve, seen=seen).ok
        assert "regions have changed" in client.ask("places", eve=eve, seen=seen).text
        assert len(orders) == 2


def test_a_listener_recovers_from_a_peer_that_refused_its_handshake():
    """So does its own socket, when it has connected to itself."""
    address = free_address(2)
    with zmq.Context() as context, closing(Client(address).telemetry(0.05)) as messages:
        with context.socket(zmq.SUB) as itself, itself.get_monitor_socket() as events:
            itself.bind(telemetry_link(address))
            refused = zmq.EVENT_DISCONNECTED
            eventually(
                lambda: (
                    [next(messages), events.poll(0)][1]
                    and recv_monitor_message(events)["event"] == refused
                )
            )
            itself.disable_monitor()
        with context.socket(zmq.PUB) as vehicle:

            def bound():
                with suppress(zmq.ZMQError):
                    return vehicle.bind(telemetry_link(address))

            eventually(bound)
            eventually(lambda: vehicle.send_json({"state": "fly"}) or next(messages))


def test_malformed_flooding_and_deaf_clients_reach_nothing_and_shut_nobody_out():
    bad = [
        b"",
        b"\xff\x00",
        b"[" * 100_000,
        b'{"id": "1", "command": "note", "text": "\\ud800"}',
        b'{"id": "1", "command": "bob", "bob": {"position_m": [NaN, 0]}}',
        {"id": "1", "command": "disarm"},
        {"id": "1", "command": "mute", "format": 2},
        {"id": "1", "command": "eves"},
        {"id": "1", "command": "eves", "eve": []},
        {"id": "1", "command": "eves", "eve": [{"file": "site.kml"}]},
    ]
    with (
        desk() as (address, orders),
        connected(zmq.DEALER, address) as flood,
        connected(zmq.SUB, telemetry_link(address)) as deaf,
    ):
        deaf.subscribe(b"")
        eventually(lambda: ask(address, {"id": "s", "command": "status"})["ok"])
        assert all(ask(address, message)["invalid"] for message in bad)
        for number in range(900):  # it never reads a reply
            flood.send(b"x" * 200_000 if number == 800 else b'{"id": "f", "command": "status"}')
        assert Client(address, timeout_s=20).ask("abort").ok
        assert [order.command for order in orders] == ["abort"]


def test_ctl_sends_a_map_and_degrees_in_the_vehicles_own_metres(tmp_path):
    (tmp_path / "e.json").write_text(
        json.dumps({"type": "Point", "coordinates": degrees(9, 5)[::-1]})
    )
    point = json.loads((tmp_path / "e.json").read_text())
    named = ({"name": "Eve"}, {"name": "Keep out", "radius_m": 2})
    features = [{"type": "Feature", "geometry": point, "properties": each} for each in named]
    fenced = {"type": "FeatureCollection", "features": features}
    (tmp_path / "fenced.json").write_text(json.dumps(fenced))
    (tmp_path / "e.toml").write_text("[[eve]]\ncenter_m = [1, 9]\nside_m = 2\nnoise_dbm = -70\n")
    with desk() as (address, orders):

        def ctl(*words):
            return command("ctl", *words, "--link", address, "--timeout", 20, cwd=tmp_path)

        assert ctl("eves", "e.json", "--radius-m", 4).returncode == 0
        assert ctl("eves", "e.toml").returncode == 0
        assert "NOT SENT" in ctl("eves", "fenced.json", "--radius-m", 4).stderr and orders.pop()
        assert ctl("bob", "--at-deg", *degrees(-3, 2)).returncode == 0
        swapped = ctl("bob", "--at-deg", *degrees(-3, 2)[::-1])
        assert swapped.returncode == 2 and "swapped" in swapped.stderr
        (tmp_path / "typo.toml").write_text("[[eve]]\ncenter_m = [1, 9]\nside_m = 2\n[[Eve]]\n")
        assert "did you mean eve?" in ctl("eves", "typo.toml").stderr
        assert ctl("mute", "extra").returncode == ctl("eves", "e.json").returncode == 2
    assert len(orders) == 3 and orders[1].eve[0].noise_dbw == -100
    assert (*orders[0].eve[0].center_m, orders[0].eve[0].radius_m) == pytest.approx((9, 5, 4), 1e-3)
    assert orders[2].bob.position_m == pytest.approx((-3, 2), abs=0.005)


def test_with_keys_only_their_operator_is_heard_or_told_anything(tmp_path):
    vehicle, operator = make_keys(tmp_path / "ours")
    ours, other = load_keys(operator, "operator"), load_keys(make_keys(tmp_path)[1], "operator")
    impostor = other.model_copy(update={"peer_public_key": ours.peer_public_key})
    with desk(load_keys(vehicle, "vehicle")) as (address, orders):
        with closing(Client(address, ours).telemetry(20)) as stream:
            assert next(stream)["state"] == "transmit"
        for keys in (None, other, impostor):
            with pytest.raises(NoAnswerError):
                Client(address, keys, timeout_s=0.7).ask("abort")
            with closing(Client(address, keys).telemetry(0.5)) as stream:
                assert next(stream) is None
        assert Client(address, ours, timeout_s=20).ask("mute").ok
    assert [order.command for order in orders] == ["mute"]


def test_keys_are_private_never_replaced_and_not_interchangeable(tmp_path):
    vehicle, _ = make_keys(tmp_path)
    assert stat.S_IMODE(vehicle.stat().st_mode) == 0o600
    with pytest.raises(InputError, match="never replaced"):
        make_keys(tmp_path)
    with pytest.raises(InputError, match=r"give operator\.json"):
        load_keys(vehicle, "operator")


def test_a_taken_port_is_reported_and_used_once_it_is_free():
    with desk() as (address, _):
        second = ServerLink(low(operator={"link": address}), None)
        eventually(lambda: second.read_each() or "cannot listen" in second.problem)
    with closing(second):
        eventually(lambda: second.read_each() or second.problem is None)
        assert ask(address, {"id": "1", "command": "abort"})["text"] == "No trial is running yet"


KEYS = st.sampled_from(
    ["center_m", "radius_m", "polygon_deg", "position_m", "latitude_deg", "file"]
)
VALUES = st.recursive(
    st.none() | st.floats() | st.text(max_size=3), lambda v: st.lists(v, max_size=4)
)


@given(st.sampled_from(["eves", "bob"]), st.dictionaries(KEYS, VALUES, max_size=3))
def test_any_place_becomes_a_sound_order_or_is_refused(name, table):
    places = {"eve": [table]} if name == "eves" else {"bob": table}
    message = json.dumps({"id": "1", "command": name, **places}).encode()
    try:
        order = order_of(parse_request(message), low(site=SITE))
    except InputError as error:
        assert str(error).startswith(name[:3])
    else:
        assert Order.model_validate_json(order.model_dump_json(exclude_unset=True)) == order
