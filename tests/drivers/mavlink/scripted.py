"""The driver against the simulated autopilot, or against one that the test speaks for."""

from itertools import count

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from nullwing.config.geodesy import SiteFrame
from nullwing.config.scenario import SIMULATED_SITE
from nullwing.drivers.mavlink.autopilot import Autopilot
from nullwing.drivers.mavlink.wire import Wire
from tests.helpers import Bench, cable, low

HEARTBEAT = mavlink.MAVLink_heartbeat_message(2, 3, 81, 4, 3, 3)
KEY = bytes(range(32))


def frame(message, system=1, component=1, key=None, timestamp=0, sequence=0):
    mav = mavlink.MAVLink(None, system, component)
    mav.signing.secret_key, mav.signing.sign_outgoing = key, key is not None
    mav.signing.timestamp, mav.seq = timestamp, sequence % 256
    return bytes(message.pack(mav))


def framed(kind_id, crc_extra, content, number, version=2):
    """A sound frame round any bytes."""
    if version == 1:
        start, body = b"\xfe", bytes([len(content), number, 1, 1, kind_id])
    else:
        start, body = (
            b"\xfd",
            bytes([len(content), 0, 0, number, 1, 1, *kind_id.to_bytes(3, "little")]),
        )
    crc = mavlink.x25crc(body + content + bytes([crc_extra])).crc
    return start + body + content + crc.to_bytes(2, "little")


def ready(firmware="ardupilot", **extras):
    bench = Bench(low(array={"mode": "fpa"}, sim={"firmware": firmware}), **extras)
    bench.surprises = []
    bench.autopilot.on_surprise(bench.surprises.append)
    return bench.run(4)


class Scripted:
    """An autopilot whose every message the test writes. Its clock is 100 s ahead of ours."""

    def __init__(self, signing=None):
        self.link, self.surprises, self.numbers = cable(), [], count()
        self.autopilot = Autopilot(Wire(self.link, 1, signing), SiteFrame(SIMULATED_SITE))
        self.autopilot.on_surprise(self.surprises.append)

    def hears(self, now_s, *messages):
        """Each is a message, which gets the next number, or else a frame."""
        for message in messages:
            self.link.send(message if isinstance(message, bytes) else self.frame(message))
        self.autopilot.poll(now_s)
        self.autopilot.flush(listen_only=False)
        return self.autopilot.telemetry

    def frame(self, message):
        return frame(message, sequence=next(self.numbers))

    def synced(self):
        self.hears(1.0, HEARTBEAT)
        self.hears(1.0, sync(101.0, 1.0))
        return self


def sync(theirs_s, ours_s):
    return mavlink.MAVLink_timesync_message(round(theirs_s * 1e9), round(ours_s * 1e9))


def attitude(boot_s):
    return mavlink.MAVLink_attitude_message(round(boot_s * 1000), *[0] * 6)


def heartbeat(mode, armed=False, status=3):
    return mavlink.MAVLink_heartbeat_message(2, 3, 81 | 128 * armed, mode, status, 3)


def speed(value):
    return mavlink.MAVLink_vfr_hud_message(value, 0, 0, 0, 0, 0)


def parameter(name, value):
    return mavlink.MAVLink_param_value_message(name.encode(), value, 9, 1, 0)
