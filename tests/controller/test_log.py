import errno
import io
import threading
from contextlib import closing

import pytest

from benchmarks.audit import read_log
from nullwing.config.errors import InputError
from nullwing.controller import log as log_module
from nullwing.controller.log import LogFile, TrialLog
from nullwing.controller.workers import InlineWorker, ThreadWorker


class SmallDisk(io.BytesIO):
    room = 10**9

    def write(self, data):
        if self.tell() >= self.room:
            raise OSError(errno.ENOSPC, "No space left on device")
        return super().write(data[: self.room - self.tell()])

    def sync(self):
        self.synced = self.getvalue()


def fill(log, steps):
    for step in steps:
        log.write("/sim/fault", step / 50, {"name": str(step)})
        log.flush_if_due(step / 50)


def names(disk, tmp_path):
    (tmp_path / "read.mcap").write_bytes(disk.synced)
    return [int(message["name"]) for message in read_log(tmp_path / "read.mcap")["/sim/fault"]]


def test_a_log_is_never_overwritten(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with closing(LogFile(None, True)) as first, closing(LogFile(None, True)) as second:
        first.write(b"precious")
        assert first.path != second.path
    with pytest.raises(InputError, match="never overwritten"):
        LogFile(first.path, True)
    assert first.path.read_bytes() == b"precious"


def test_a_disk_that_fills_in_mid_write_and_frees_up_loses_nothing(tmp_path):
    disk = SmallDisk()
    disk.room, log = 777, TrialLog(disk, InlineWorker(), {})
    fill(log, range(200))
    assert log.problem == "No space left on device"
    disk.room = 10**9
    fill(log, range(200, 400))
    assert (log.problem, log.close()) == (None, None)
    assert names(disk, tmp_path) == list(range(400))


def test_waiting_messages_are_capped_and_the_loss_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(log_module, "MAX_WAITING_BYTES", 5000)
    disk = SmallDisk()
    disk.room, log = 0, TrialLog(disk, InlineWorker(), {})
    fill(log, range(2000))
    disk.room = 10**9
    assert log.close() == f"{log.dropped} messages were dropped while the disk was full"
    assert 0 < len(names(disk, tmp_path)) == 2000 - log.dropped < 500


def test_a_disk_that_hangs_does_not_hold_up_the_writer(tmp_path):
    disk, answer = SmallDisk(), threading.Event()
    write = disk.write
    disk.write = lambda data: answer.wait() and write(data)
    with closing(ThreadWorker()) as worker:
        log = TrialLog(disk, worker, {})
        fill(log, range(500))
        assert log.problem == "the disk does not answer"
        answer.set()
        assert log.close() is None
    assert names(disk, tmp_path) == list(range(500))
