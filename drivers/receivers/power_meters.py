"""Readings of received power, from Bob and from probes, as JSON over ZeroMQ."""

import json

from nullwing.config.rig import BENCH, BOB
from nullwing.config.scenario import Scenario
from nullwing.drivers.clock import Clock
from nullwing.drivers.links import Inbox
from nullwing.drivers.receivers import Reading
from nullwing.drivers.zmq_links import ZmqInbox


class PowerMeters:
    @staticmethod
    def connect(clock: Clock, address: str, scenario: Scenario) -> Inbox:
        return ZmqInbox(address)

    def __init__(self, scenario: Scenario, inbox: Inbox) -> None:
        self._inbox = inbox
        self._names = {BOB, BENCH, *(probe.name for probe in scenario.receivers.probe)}
        self.accepted = self.refused = 0

    def poll(self) -> list[Reading]:
        readings = []
        for message in self._inbox.read_each():
            try:
                fields = json.loads(message)
                reading = Reading(fields["receiver"], float(fields["power_dbw"]))
                sound = fields.get("format", 1) == 1 and reading.receiver in self._names
            except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
                sound = False
            if sound and abs(reading.power_dbw) < 300:  # NaN fails too
                readings.append(reading)
            else:
                self.refused += 1
        self.accepted += len(readings)
        return readings
