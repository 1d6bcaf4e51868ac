"""What any Unix tool does: its version, Ctrl-C, a closed pipe, and signs of life."""

import os
import signal
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

import pytest

from nullwing.controller.cli.progress import Progress
from nullwing.controller.onboard.workers import ProcessWorker
from tests.harness.audit import LOW, read_log
from tests.helpers import NULLWING, command, eventually


def started(*words, cwd):
    def as_at_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        [NULLWING, *map(str, words)], cwd=cwd, preexec_fn=as_at_a_terminal, **pipes
    )


def test_it_tells_its_version(tmp_path):
    result = command("--version", cwd=tmp_path)
    assert (result.returncode, result.stdout) == (0, f"nullwing {version('nullwing')}\n")


@pytest.mark.parametrize("loading", ["numpy", "scipy", "matplotlib"])
def test_ctrl_c_while_it_loads_ends_it_quietly(tmp_path, loading):
    with started("plan", "--plot", "p.png", cwd=tmp_path) as process:
        eventually(lambda: loading in Path(f"/proc/{process.pid}/maps").read_text())
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode in (-signal.SIGINT, 130) and "Traceback" not in errors
    assert not list(tmp_path.iterdir())


def test_a_child_that_is_still_loading_outlives_ctrl_c():
    worker = ProcessWorker()
    os.kill(worker._process.pid, signal.SIGINT)
    job = worker.submit(os.getpid)
    job.wait(60)
    assert job.get() == worker._process.pid
    worker.close()


def test_a_closed_pipe_ends_a_dry_run_with_a_whole_log_and_no_crash(tmp_path):
    with started("dry-run", LOW, "--log", "t.mcap", cwd=tmp_path) as process:
        process.stdout.readline()
        process.stdout.close()
        errors = process.stderr.read()
    assert process.returncode == 128 + signal.SIGPIPE and "Error" not in errors
    events = [event["name"] for event in read_log(tmp_path / "t.mcap")["/event"]]
    assert events[-1] == "done" and "crash" not in events and "transmit" not in events


def test_progress_shows_within_two_seconds_and_seldom_in_a_pipe(capsys):
    progress, start_s = Progress("Replaying", lambda: 0.25), time.monotonic()
    for after_s in (1, 1.9, 3, 4, 7):
        progress.show_if_due(start_s + after_s)
    assert capsys.readouterr() == ("", "Replaying: 25%, 2 s\nReplaying: 25%, 7 s\n")


def test_on_a_terminal_progress_is_wiped_before_other_text(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    progress = Progress("Planning")
    progress.show_if_due(time.monotonic() + 3)
    progress.say("Done")
    assert capsys.readouterr() == ("Done\n", "\r\x1b[KPlanning: 3 s\r\x1b[K")
