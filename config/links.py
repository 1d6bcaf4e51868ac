"""How a config names a device's link."""

import re
from dataclasses import dataclass
from typing import Annotated

from pydantic import AfterValidator

SIMULATED = "sim"


@dataclass(frozen=True)
class NetworkAddress:
    scheme: str
    host: str
    port: int


def network_address(link: str) -> NetworkAddress | None:
    found = re.fullmatch(r"(udpin|udpout|tcp)://([\w.-]+):([0-9]{1,5})", link)
    if found is None or not 0 < int(found[3]) < 65536:
        return None
    return NetworkAddress(found[1], found[2], int(found[3]))


def _is_port(link: str) -> bool:
    return link.startswith("/") and link.isprintable()


def _autopilot(link: str) -> str:
    if link == SIMULATED or _is_port(link) or network_address(link):
        return link
    raise ValueError(
        'write a serial port such as "/dev/serial0", "udpin://HOST:PORT" (listen), '
        '"udpout://HOST:PORT" (send first), "tcp://HOST:PORT" or "sim"'
    )


def _zmq(link: str) -> str:
    address = network_address(link)
    if link == SIMULATED or (address and address.scheme == "tcp"):
        return link
    raise ValueError('write the address to listen on, as in "tcp://127.0.0.1:5555", or "sim"')


def _stage(link: str) -> str:
    if link == SIMULATED or _is_port(link):
        return link
    raise ValueError('write a serial port such as "/dev/serial/by-id/usb-...", or "sim"')


AutopilotAddress = Annotated[str, AfterValidator(_autopilot)]
ZmqAddress = Annotated[str, AfterValidator(_zmq)]
StagePort = Annotated[str, AfterValidator(_stage)]
