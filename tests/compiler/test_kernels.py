import math
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nullwing.compiler.fast_math import DOUBLE_SERIES, SINGLE_SERIES, cos_and_sin
from nullwing.compiler.kernels import helper, kernel, load_kernels
from nullwing.config.arrays import Floats1

SHARED = """
from nullwing.compiler.kernels import helper
FACTOR = {}
@helper
def scaled(x):
    return FACTOR * x
"""
USER = """
from nullwing.compiler.kernels import kernel
from shared import scaled
@kernel
def answer(x: float):
    return scaled(x)
print(answer(7))
"""


@helper
def entry(values, index):
    return values[index]


@kernel
def doubled_entry(values: Floats1, index: int):
    return 2 * entry(values, index)


@kernel
def clear(values: Floats1) -> None:
    values[0] = 0


@pytest.mark.parametrize(
    "values",
    [
        [1, 2],
        np.array([1, 2]),
        np.float32([1, 2]),
        np.arange(1, 3, 0.5)[::2],
        np.frombuffer(np.array([1.0, 2]).tobytes()),
    ],
)
def test_a_loaded_kernel_takes_any_kind_of_array_and_never_compiles_again(values):
    from numba.core.event import install_recorder

    load_kernels(__name__)
    with install_recorder("numba:compile") as compiled:
        assert doubled_entry(values, 1) == 4
    assert not compiled.buffer


def test_an_index_out_of_range_raises_even_in_a_helper():
    with pytest.raises(IndexError):
        doubled_entry(np.ones(2), 2)


def test_a_saved_kernel_is_not_used_once_a_helper_has_changed_or_it_is_damaged(tmp_path):
    def answer(factor):
        (tmp_path / "shared.py").write_text(SHARED.format(factor))
        done = subprocess.run([sys.executable, tmp_path / "user.py"], env=env, capture_output=True)
        return float(done.stdout)

    (tmp_path / "user.py").write_text(USER)
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": str(tmp_path / "saved")}
    assert (answer(2), answer(3)) == (14, 21)
    for pattern in ("*.nbc", "*.nbi"):
        for path in (damaged := list(tmp_path.rglob(pattern))):
            path.write_bytes(b"")
        assert answer(3) == 21 and any(path.stat().st_size for path in damaged)


def test_work_in_place_is_never_done_on_a_copy():
    with pytest.raises(TypeError):
        clear(np.ones(2, int))


@given(st.floats(-1e4, 1e4, width=32))
def test_the_series_are_as_good_as_their_precision(cycles):
    angle = math.tau * math.remainder(cycles, 1)
    expected = math.cos(angle), math.sin(angle)
    assert cos_and_sin(cycles, DOUBLE_SERIES) == pytest.approx(expected, abs=1e-14)
    assert cos_and_sin(np.float32(cycles), SINGLE_SERIES) == pytest.approx(expected, abs=2e-6)


def test_a_user_who_cannot_write_uses_what_another_has_compiled(tmp_path):
    """Root can write anywhere, so each attempt is made to fail."""

    def run(code, **env):
        words = [sys.executable, "-B", "-c", code]
        done = subprocess.run(words, cwd=tmp_path, env=os.environ | env, capture_output=True)
        return done.stdout.split()[-1] if done.stdout else done.stderr

    (tmp_path / "shared.py").write_text(SHARED.format(2))
    (tmp_path / "user.py").write_text(USER)
    loaded = "import user, pathlib; from nullwing.compiler import kernels, saved_kernels as s\n"
    copy = loaded + "print(s.copied_for_others(kernels.dispatchers(), pathlib.Path('copy')))"
    read_only = "import os, tempfile; tempfile.TemporaryFile = lambda **_: os.open('/', 1)\n"
    hits = read_only + loaded + "print(sum(len(k.stats.cache_hits) for k in kernels.dispatchers()))"
    assert run(copy, NUMBA_CACHE_DIR="") == b"None" and run(hits, NUMBA_CACHE_DIR="") == b"1"
    assert run(copy, NUMBA_CACHE_DIR="private") == b"copy"
    assert run(hits, NUMBA_CACHE_DIR="copy") == b"1"
