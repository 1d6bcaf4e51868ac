"""Readings from Bob and from probes, as JSON over ZeroMQ: of power alone, or of our frames."""

import json

from nullwing.config.geodesy import SiteFrame
from nullwing.config.keys import Keys
from nullwing.config.rig import BOB
from nullwing.config.scenario import Scenario
from nullwing.drivers.clock import Clock
from nullwing.drivers.links import Inbox
from nullwing.drivers.receivers import Reading, Reception
from nullwing.drivers.reported_place import reported_place
from nullwing.drivers.zmq_links import ZmqInbox

POWER_FORMAT, RECEPTION_FORMAT = 1, 2


class ZmqReceivers:
    @staticmethod
    def connect(clock: Clock, address: str, scenario: Scenario, keys: Keys | None) -> Inbox:
        return ZmqInbox(address, keys)

    def __init__(self, scenario: Scenario, inbox: Inbox) -> None:
        self._inbox = inbox
        self._antennas = scenario.array.antennas
        self._names = scenario.receivers.names
        self._trusted = not scenario.receivers.open_to_strangers
        self._frame = SiteFrame(scenario.site) if scenario.site else None
        self.accepted = self.refused = 0

    def poll(self) -> list[Reading]:
        readings = []
        for message in self._inbox.read_each():
            try:
                readings.append(self._parse(message))
            except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
                self.refused += 1
        self.accepted += len(readings)
        return readings

    def _parse(self, message: bytes) -> Reading:
        fields = json.loads(message)
        name, kind = fields["receiver"], fields.get("format", POWER_FORMAT)
        if name not in self._names or kind not in (POWER_FORMAT, RECEPTION_FORMAT):
            raise ValueError("it is not from one of our receivers")
        # A channel or a place can steer the beam, so of a stranger's reading only the power counts.
        framed = kind == RECEPTION_FORMAT and self._trusted
        reception = Reception.model_validate(fields) if framed else None
        if reception and reception.channel is not None and len(reception.channel) != self._antennas:
            raise ValueError("it is of another array")
        place = reported_place(fields, self._frame) if name == BOB and self._trusted else None
        if (reception or place) and fields.get("power_dbw") is None:
            return Reading(name, None, reception, place)
        if not abs(power_dbw := float(fields["power_dbw"])) < 300:  # NaN fails too
            raise ValueError("it is not a power")
        return Reading(name, power_dbw, reception, place)
