"""Keeps two instances from sharing a device."""

import hashlib
import os
import socket
import sys
from contextlib import ExitStack, suppress

from nullwing.config.links import network_address


def claim(link: str, cleanup: ExitStack) -> bool:
    """Whether the device is now ours, until `cleanup` or our death, however sudden.

    It must come before the port is opened, because that restarts some stage boards. The lock is an
    abstract socket, which all users share and which leaves no file behind.
    """
    if sys.platform != "linux":
        return True
    holder = cleanup.enter_context(socket.socket(socket.AF_UNIX))
    try:
        holder.bind(f"\0nullwing-{hashlib.sha256(os.fsencode(_device(link))).hexdigest()}")
    except OSError:
        return False
    return True


def _device(link: str) -> str:
    """The same for each name that a device goes by."""
    address = network_address(link)
    if address is None:
        return os.path.realpath(link)
    host = address.host
    with suppress(OSError, UnicodeError):  # opening the link reports it
        host = socket.gethostbyname(host)
    return f"{address.scheme} {host.replace('0.0.0.0', '127.0.0.1')} {address.port}"
