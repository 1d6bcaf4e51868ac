"""A measurement as the line that is printed, and its way to the vehicle."""

import json
from collections.abc import Mapping

import zmq

from nullwing.config.errors import InputError
from nullwing.config.keys import Keys
from nullwing.controller.ground.redial import Redial
from nullwing.modem.receiver import Measurement

READING_FORMAT = 2
HEARTBEAT_MS = 1000


def reading_line(
    name: str, found: Measurement, full_scale_dbw: float | None, place: Mapping[str, object]
) -> str:
    def rounded(value: float | None, digits: int = 2) -> float | None:
        return None if value is None else round(value, digits)

    channel = None
    if found.channel is not None:
        channel = [[float(f"{part:.5g}") for part in (h.real, h.imag)] for h in found.channel]
    reading = {
        "format": READING_FORMAT,
        "receiver": name,
        "time_s": rounded(found.time_s, 4),
        "locked": found.frames > 0,
        "clipping": found.clipping,
        "unsound": found.unsound,
        "sinr_db": rounded(found.sinr_db),
        "sinr_error_db": rounded(found.sinr_error_db),
        "power_db": rounded(found.power_db),
        "noise_db": rounded(found.noise_db),
        "bits": found.bits,
        "bit_errors": found.bit_errors,
        "frames": found.frames,
        "damaged_frames": found.damaged_frames,
        "offset_hz": rounded(found.offset_hz, 1),
        "sent_s": found.sent_s,
        "channel": channel,
    }
    if full_scale_dbw is not None:
        reading["power_dbw"] = rounded(found.power_db + full_scale_dbw)
    return json.dumps({**reading, **place})


class Uplink:
    """Keeps nothing for a vehicle that is out of reach, since an old reading is of no use to it."""

    def __init__(self, link: str, keys: Keys | None) -> None:
        self.link = link
        self._context = zmq.Context()
        self._socket = socket = self._context.socket(zmq.XPUB)
        socket.immediate = 1
        socket.sndhwm = 16
        socket.linger = 500
        socket.heartbeat_ivl = HEARTBEAT_MS
        socket.heartbeat_timeout = 3 * HEARTBEAT_MS
        self._listening = False
        if keys is not None:
            keys.secure_client(socket)
        try:
            self._redial = Redial(socket, link)
        except zmq.ZMQError:
            self.close()
            raise InputError(f"--to {link}: is not an address; check the host") from None

    def listening(self, wait_s: float = 0.0) -> bool:
        while self._socket.poll(0 if self._listening else round(1000 * wait_s)):
            self._listening = self._socket.recv()[:1] == b"\x01"
        self._redial.note(heard=self._listening)
        return self._listening

    def send(self, line: str) -> None:
        self._socket.send(line.encode(), zmq.NOBLOCK)

    def close(self) -> None:
        self._socket.close()
        self._context.term()
