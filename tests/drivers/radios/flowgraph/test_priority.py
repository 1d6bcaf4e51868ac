"""The flowgraph has the hard deadline, so it comes before the controller."""

import os
import subprocess
from pathlib import Path

from nullwing.controller.onboard.systemd import unit_file
from tests.helpers import command, gnu_radio_python

# Few users may really take that priority, so the request is printed in its place.
MOCKED = """
import os, runpy, sys
from gnuradio import uhd
os.sched_setscheduler = lambda _, policy, parameter: print(policy, parameter.sched_priority)
uhd.usrp_sink = lambda *_: sys.exit("opened the radio")
runpy.run_path("transmitter.py", run_name="__main__")
"""


def test_it_asks_for_real_time_before_it_opens_a_usrp(tmp_path):
    (tmp_path / "transmitter.py").write_text(command("flowgraph", cwd=tmp_path).stdout)
    flags = "--antennas 2 --max-power-dbw 0 --frequency-hz 3e9 --usrp mock"
    words = [gnu_radio_python(), "-c", MOCKED, *flags.split()]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert "opened the radio" in done.stderr
    assert done.stdout.splitlines()[-1:] == [f"{os.SCHED_RR} 10"]


def test_the_controllers_service_takes_no_priority_over_it():
    unit = unit_file(["nullwing", "run"], Path("/field"), "crew")
    assert "Nice=" not in unit and "CPUScheduling" not in unit
