"""The MCAP trial log. The loop only fills memory; a worker takes it to the disk."""

import contextlib
import itertools
import json
import os
import shutil
import tempfile
from collections import deque
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import IO, Any, Protocol, cast

from mcap.writer import Writer

from nullwing.config.errors import InputError
from nullwing.controller.channels import LOG_FORMAT, SCHEMAS
from nullwing.controller.workers import Job, Worker

LOG_FOLDER = Path("logs")
FLUSH_S = 0.5
SLOW_DISK_S = 3.0
CLOSE_S = 10.0
MAX_WAITING_BYTES = 32_000_000
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class Disk(Protocol):
    def write(self, data: bytes) -> int: ...

    def sync(self) -> None: ...

    def close(self) -> None: ...


class LogFile:
    """A file that did not exist before: a log is never overwritten."""

    def __init__(self, path: Path | None, durable: bool) -> None:
        self._durable = durable
        stamp = f"trial-{datetime.now():%Y%m%d-%H%M%S}"
        names = (f"{stamp}{f'-{n}' if n > 1 else ''}.mcap" for n in itertools.count(1))
        self.path = path or next(LOG_FOLDER / n for n in names if not (LOG_FOLDER / n).exists())
        try:
            if not self.path.parent.exists():
                self.path.parent.mkdir(parents=True)
            self._file = self.path.open("xb", buffering=0)
        except FileExistsError:
            raise InputError(
                f"{self.path}: exists, and a log is never overwritten; give --log a new name"
            ) from None
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot create the log ({error.strerror}); give --log another path"
            ) from None

    def write(self, data: bytes) -> int:
        return self._file.write(data)

    def sync(self) -> None:
        if self._durable:
            os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


class _Spool:
    """What the MCAP writer takes for a file. Bytes wait here until the disk has accepted them."""

    def __init__(self, disk: Disk) -> None:
        self._disk = disk
        self._waiting: deque[bytes] = deque()
        self._received = self._stored = 0
        self.error: str | None = None

    @property
    def waiting_bytes(self) -> int:
        return self._received - self._stored

    def write(self, data: bytes) -> None:
        self._waiting.append(bytes(data))
        self._received += len(data)

    def tell(self) -> int:
        return self._received

    def flush(self) -> None:
        """Only `store` touches the disk."""

    def unstored(self) -> bytes:
        return b"".join(self._waiting)

    def store(self) -> None:
        try:
            while self._waiting:
                count = self._disk.write(self._waiting[0])
                self._stored += count
                if rest := self._waiting.popleft()[count:]:
                    self._waiting.appendleft(rest)
            self._disk.sync()
            self.error = None
        except OSError as error:
            self.error = error.strerror or str(error)


class TrialLog:
    def __init__(self, disk: Disk, worker: Worker, about: Mapping[str, str]) -> None:
        self.dropped = 0  # messages that found the memory full too
        self._disk, self._worker, self._spool = disk, worker, _Spool(disk)
        self._writer = Writer(cast(IO[bytes], self._spool))
        self._writer.start(library="nullwing")
        self._writer.add_metadata("nullwing", {"format": str(LOG_FORMAT), **about})
        self._channels: dict[str, int] = {}
        self._job: Job[None] | None = None
        self._flushed_s = self._submitted_s = self._now_s = 0.0

    @property
    def problem(self) -> str | None:
        busy = self._job is not None and not self._job.ready()
        if busy and self._now_s - self._submitted_s > SLOW_DISK_S:
            return "the disk does not answer"
        return self._spool.error

    def write(self, topic: str, time_s: float, message: Mapping[str, Any]) -> None:
        if self._spool.waiting_bytes > MAX_WAITING_BYTES and topic != "/event":
            self.dropped += 1
            return
        if topic not in self._channels:
            name = "nullwing" + topic.replace("/", ".")
            schema = self._writer.register_schema(
                name, "jsonschema", _encode(SCHEMAS[topic]).encode()
            )
            self._channels[topic] = self._writer.register_channel(topic, "json", schema)
        time_ns, data = round(time_s * 1e9), _encode({"time_s": time_s, **message}).encode()
        self._writer.add_message(self._channels[topic], time_ns, data, time_ns)

    def flush_if_due(self, now_s: float) -> None:
        self._now_s = now_s
        if now_s - self._flushed_s < FLUSH_S:
            return
        self._flushed_s = now_s
        self._writer.flush()  # type: ignore[no-untyped-call]
        if self._job is None or self._job.ready():
            self._job, self._submitted_s = self._worker.submit(self._spool.store), now_s

    def rescue(self, path: Path) -> Path | None:
        """After `close` on a full disk: join what is at `path` and the rest, elsewhere."""
        if self._spool.error is None or not self._spool.waiting_bytes:
            return None
        for folder in (tempfile.gettempdir(), "/dev/shm"):
            with contextlib.suppress(OSError):
                descriptor, name = tempfile.mkstemp(".mcap", f"{path.stem}-whole-", folder)
                try:
                    with os.fdopen(descriptor, "wb") as whole, path.open("rb") as start:
                        shutil.copyfileobj(start, whole)
                        whole.write(self._spool.unstored())
                    return Path(name)
                except OSError:
                    Path(name).unlink()
        return None

    def close(self) -> str | None:
        """Finish the file. Returns what was lost, if anything."""
        self._writer.finish()  # type: ignore[no-untyped-call]
        job = self._worker.submit(self._spool.store)
        job.wait(CLOSE_S)
        if job.ready():
            self._disk.close()
        if self._spool.waiting_bytes:
            reason = self._spool.error or "the disk does not answer"
            return f"its last {self._spool.waiting_bytes} bytes were not written ({reason})"
        return (
            f"{self.dropped} messages were dropped while the disk was full"
            if self.dropped
            else None
        )
