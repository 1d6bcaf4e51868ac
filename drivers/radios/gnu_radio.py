"""Sends the weights to GNU Radio, where `flowgraph.py` takes them."""

import struct

from nullwing.config.fields import Complexes
from nullwing.config.scenario import Scenario
from nullwing.drivers.checks import Check, unless
from nullwing.drivers.clock import Clock
from nullwing.drivers.links import Link
from nullwing.drivers.zmq_links import ZmqPublisher

_PMT_COMPLEX, _PMT_VECTOR = 5, 8


def encode_weights(matrix: Complexes) -> bytes:
    """A serialised PMT vector with a row per antenna, each a vector with an entry per stream."""
    parts = [struct.pack(">BI", _PMT_VECTOR, len(matrix))]
    for row in matrix.tolist():
        parts.append(struct.pack(">BI", _PMT_VECTOR, len(row)))
        parts += [struct.pack(">Bdd", _PMT_COMPLEX, weight.real, weight.imag) for weight in row]
    return b"".join(parts)


class GnuRadio:
    """Nothing is acknowledged, and a subscriber misses what was sent before it joined."""

    @staticmethod
    def connect(clock: Clock, address: str, scenario: Scenario) -> Link:
        return ZmqPublisher(address)

    def __init__(self, scenario: Scenario, link: Link) -> None:
        self._link = link

    @property
    def problem(self) -> str | None:
        return self._link.problem

    def poll(self, now_s: float) -> None:
        self._link.read()  # the flowgraph says nothing back

    def set_weights(self, matrix: Complexes) -> None:
        self._link.write(encode_weights(matrix))

    def checks(self) -> list[Check]:
        problem = self.problem
        fault = f"{problem}: check radio.link, and start the flowgraph with the same address"
        return [Check.of("radio link", "a flowgraph listens", unless(not problem, fault), True)]
