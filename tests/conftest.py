import gc
import importlib.util
import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

from nullwing.controller.onboard.workers import core_count, one_thread

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
# It also draws on the constants of whichever modules are loaded, which differ from run to run.
providers.is_local_module_file = lambda _: False
one_thread()
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # or each command's idle threads spin as it starts
gc.set_threshold(100_000)  # a log that is read back is a great many objects

# These fly on the real clock, and mostly wait. So they go first, to a worker beyond those that fill
# the cores, and the other tests give way to them.
IN_REAL_TIME = "test_field_day", "test_gnu_radio", "test_page", "test_real_time"
NICENESS = 5


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    return core_count() + 1


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.stem not in IN_REAL_TIME)


def pytest_runtest_setup(item):
    if hasattr(item.config, "workerinput") and item.path.stem not in IN_REAL_TIME:
        os.nice(max(NICENESS - os.nice(0), 0))


@pytest.fixture(autouse=True)
def _own_state_folder(monkeypatch, tmp_path_factory):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.getbasetemp() / "state"))


@pytest.fixture(scope="session")
def reference():
    """The folder with the independent scorer, the captures and the hover traces."""
    folder = Path(os.environ.get("NULLWING_REFERENCE", Path(__file__).parents[2] / "shared"))
    if not (folder / "score_plan.py").exists():
        pytest.skip("set NULLWING_REFERENCE to the folder of reference material")
    return folder


@pytest.fixture(scope="session")
def scorer(reference):
    sys.dont_write_bytecode = True
    spec = importlib.util.spec_from_file_location("score_plan", reference / "score_plan.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
