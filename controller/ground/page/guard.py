"""Where the page is served, and whose requests it answers."""

import base64
import hmac
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from nullwing.config.errors import InputError
from nullwing.config.links import is_loopback

# With these, another site can neither frame the page nor load any answer as a script or an image.
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'self'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True)
class Guard:
    host: str
    port: int
    secret: str  # the first part of every path; empty on loopback

    @classmethod
    def at(cls, address: str) -> Self:
        """Raises `InputError`."""
        host, _, port = address.lower().replace("localhost:", "127.0.0.1:").rpartition(":")
        if not host or ":" in host or not port.isdecimal() or int(port) > 65535:
            raise InputError(f"--listen {address}: write it as HOST:PORT, as in 0.0.0.0:5580")
        secret = base64.b32encode(os.urandom(10)).decode().lower()
        return cls(host, int(port), "" if is_loopback(f"tcp://{host}:1") else secret)

    @property
    def root(self) -> str:
        return f"/{self.secret}/" if self.secret else "/"

    def refusal(self, method: str, path: str, headers: Mapping[str, str]) -> str | None:
        host = headers.get("Host", "")
        if not hmac.compare_digest(f"{path}/"[: len(self.root)].encode(), self.root.encode()):
            return "Open the new address that `nullwing page` printed, with its secret."
        # Another site can point a name of its own at this computer.
        if not self.secret and host.partition(":")[0] not in (self.host, "localhost"):
            return "Open the address that `nullwing page` printed."
        foreign = headers.get("Origin", f"http://{host}") != f"http://{host}"
        if foreign or headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
            return "Another site asked for this. Type the page's address into a new tab."
        if method != "GET" and headers.get("Content-Type") != "application/json":
            return "Send JSON."  # which no form can, nor a script without the browser asking first
        return None
