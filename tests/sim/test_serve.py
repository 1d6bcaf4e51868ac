import socket
from contextlib import closing

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from nullwing.sim.serve import UdpPort
from nullwing.sim.world import World
from tests.helpers import low


@pytest.mark.parametrize("forwards", [0, 1])
def test_a_ground_station_beside_nullwing_sees_its_notices_if_they_are_forwarded(forwards):
    world = World(low(sim={"firmware": "px4", "parameters": {"MAV_1_FORWARD": forwards}}), 0)
    notice = mavlink.MAVLink_statustext_message(2, b"hello").pack(mavlink.MAVLink(None, 1, 191))
    with (
        closing(UdpPort(world.autopilot)) as port,
        socket.socket(type=socket.SOCK_DGRAM) as station,
        socket.socket(type=socket.SOCK_DGRAM) as companion,
    ):
        address = "127.0.0.1", int(port.link.rpartition(":")[2])
        station.sendto(b"x", address), companion.sendto(notice, address)
        world.autopilot.cable.latency_s = 0
        world.autopilot.cable.send(b"next")
        port.pump()
        station.settimeout(5), companion.settimeout(5)
        assert (station.recv(99), companion.recv(99)) == (notice if forwards else b"next", b"next")


def test_its_own_ground_station_does_not_stand_in_for_a_real_one_that_a_router_keeps_from_us():
    def stations_heard(seconds):
        world.advance_to(world.autopilot.cable.now_s + seconds)
        messages = mavlink.MAVLink(None).parse_buffer(world.autopilot.cable.read())
        return sum(message.get_srcSystem() == 255 for message in messages)

    world = World(low(), 0)
    heartbeat = mavlink.MAVLink_heartbeat_message(mavlink.MAV_TYPE_GCS, 8, 0, 0, 4, 3)
    assert stations_heard(2.5)
    with closing(UdpPort(world.autopilot)) as port, socket.socket(type=socket.SOCK_DGRAM) as router:
        address = "127.0.0.1", int(port.link.rpartition(":")[2])
        router.sendto(heartbeat.pack(mavlink.MAVLink(None, 255, 190)), address)
        port.pump()
    assert not stations_heard(2.5) and stations_heard(2.5)
