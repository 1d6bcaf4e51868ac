import os
import socket
import tty
from contextlib import closing

import pytest

from nullwing.drivers.clock import VirtualClock
from nullwing.drivers.links import READ_BYTES, open_link
from tests.helpers import eventually, free_port


def terminal(path):
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    path.unlink(missing_ok=True)
    path.symlink_to(os.ttyname(theirs))
    os.close(theirs)
    return ours


def test_a_serial_port_comes_back_under_its_stable_name(tmp_path):
    clock, port = VirtualClock(), tmp_path / "port"
    with closing(open_link(clock, str(port), 115_200)) as link:
        assert link.read() == b""
        assert link.problem == "No such file or directory"
        for _ in range(2):
            device = terminal(port)
            clock.sleep_until(clock.now_s() + 1)
            link.read()
            link.write(b"?")
            assert os.read(device, 9) == b"?"
            os.write(device, b"ok\r\n")
            assert eventually(link.read) == b"ok\r\n"
            os.close(device)
            eventually(lambda: link.read() or link.problem)
            link.write(b"lost")


def test_a_port_is_not_shared_and_a_deaf_device_blocks_nothing(tmp_path):
    device = terminal(tmp_path / "port")
    first, second = (open_link(VirtualClock(), str(tmp_path / "port"), 9600) for _ in range(2))
    first.read()
    second.read()
    assert second.problem == "in use by another program"
    for _ in range(5000):
        first.write(b"x" * 200)
    assert first.problem is None
    first.close()
    os.close(device)


def test_tcp_reconnects_and_reads_a_flood_in_pieces():
    clock = VirtualClock()
    with socket.create_server(("127.0.0.1", 0)) as server:
        link = open_link(clock, f"tcp://127.0.0.1:{server.getsockname()[1]}", 0)
        for _ in range(2):
            clock.sleep_until(clock.now_s() + 1)
            link.read()
            with server.accept()[0] as peer:
                peer.sendall(bytes(3 * READ_BYTES))
                assert len(eventually(link.read)) <= READ_BYTES
                link.write(b"hello")
                assert peer.recv(9) == b"hello"
            eventually(lambda: not link.read() and link.problem)
        link.close()


def test_udp_works_both_ways_round():
    port, clock = free_port(socket.SOCK_DGRAM), VirtualClock()
    listener = open_link(clock, f"udpin://127.0.0.1:{port}", 0)
    caller = open_link(clock, f"udpout://127.0.0.1:{port}", 0)
    with closing(listener), closing(caller):
        listener.read()
        caller.read()
        caller.write(b"ping")
        assert eventually(listener.read) == b"ping"
        listener.write(b"pong")
        assert eventually(caller.read) == b"pong"


@pytest.mark.parametrize("scheme", ["tcp", "udpout"])
def test_an_absent_peer_is_a_problem_not_an_exception(scheme):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        link = open_link(VirtualClock(), f"{scheme}://127.0.0.1:{reserved.getsockname()[1]}", 0)
        assert (
            eventually(lambda: link.read() or link.write(b"x") or link.problem)
            == "Connection refused"
        )
