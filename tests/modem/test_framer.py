"""What is on the air, read back by the format's description and not by our receiver."""

import hashlib
import os
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nullwing.modem.frame import (
    FRAME,
    Content,
    FrameHeader,
    constellation,
    nearest_labels,
)
from nullwing.modem.framer import Framer, secret_noise
from nullwing.modem.payload import FileBlock, FileBlocks, block_bytes

WEIGHTS = np.array([[0.5, 0.4j, -0.3, 0.1], [0.1, -0.2, 0.3j, 0.4]]).T
SUBCARRIERS = np.r_[-48:0, 1:49]
IS_OPEN = np.arange(96) % 4 == 2
BITS = st.sampled_from([2, 4, 6, 8])


def cells_of(frame):
    symbols = frame[:, 2048:].reshape(len(frame), 64, 144)[..., 16:]
    return np.fft.fft(symbols)[..., SUBCARRIERS] * np.sqrt(0.75 / 128)


def test_version_1_never_changes():
    framer = Framer(4, 6, 7, file=FileBlocks(b"secret", 6, 1), entropy=Random(0).randbytes)
    frames = [framer.payload(WEIGHTS, 1234), framer.pilots(0.5)]
    probes = np.exp(1j * np.arange(4 * FRAME) ** 1.5)
    assert [np.ravel(frame) @ probes for frame in frames] == pytest.approx(
        [-113.160 + 84.751j, -15.840 + 17.648j], abs=1e-2
    )


@pytest.mark.parametrize("file", [None, FileBlocks(bytes(9000), 4, 1)], ids=["test data", "zeros"])
def test_every_cell_of_the_signal_has_its_own_fresh_noise_and_no_other_cell_has_either(file):
    framer = Framer(4, 4, 0, file=file)
    first, second = (cells_of(framer.payload(WEIGHTS)) for _ in range(2))
    (signal, noise), (again, other) = (
        np.linalg.lstsq(WEIGHTS, cells[..., ~IS_OPEN].reshape(4, -1))[0]
        for cells in (first, second)
    )
    np.testing.assert_allclose(signal, constellation(4)[nearest_labels(signal, 4)], atol=1e-5)
    np.testing.assert_allclose(signal, again, atol=1e-5)
    assert np.abs(noise).min() > 1e-4 and abs(np.vdot(noise, other)) < 0.08 * len(noise)
    assert [np.mean(np.abs(s) ** 2) for s in (signal, noise)] == pytest.approx([1, 1], abs=0.08)
    # The open cells are the same whatever the weights, bar their power, and each is one antenna's.
    elsewhere = cells_of(framer.payload(WEIGHTS[::-1, ::-1]))
    np.testing.assert_allclose(first[..., IS_OPEN], elsewhere[..., IS_OPEN], atol=1e-5)
    assert (np.sum(np.abs(first[..., IS_OPEN]) > 1e-4, axis=0) == 1).all()


def test_the_noise_is_gaussian_and_comes_from_the_systems_cryptographic_generator():
    assert secret_noise.__defaults__ == (os.urandom,) == Framer.__init__.__defaults__[-1:]
    noise = secret_noise((100_000,), Random(0).randbytes)
    moments = [np.mean(np.abs(noise) ** 2), np.mean(np.abs(noise) ** 4), abs(np.mean(noise**2))]
    assert moments == pytest.approx([1, 2, 0], abs=0.04)


def test_pilots_alone_carry_no_payload():
    cells = cells_of(Framer(4, 4, 0, file=FileBlocks(b"secret", 4, 1)).pilots(2.0))
    assert np.abs(cells[..., ~IS_OPEN]).max() < 1e-5
    np.testing.assert_allclose(np.abs(cells[..., IS_OPEN]).sum(axis=0), np.sqrt(2), rtol=1e-5)


@pytest.mark.parametrize("limit_w", [np.inf, 0.26])
def test_the_power_is_the_weights_and_no_antenna_passes_its_limit(limit_w):
    framer = Framer(4, 8, 0, limit_w, entropy=Random(0).randbytes)
    powers_w = np.abs([framer.payload(WEIGHTS) for _ in range(4)]) ** 2
    assert powers_w[..., 2048:].mean(axis=(0, 2)).sum() == pytest.approx(0.81, rel=0.02)
    assert powers_w[..., :2048].sum(axis=1) == pytest.approx(min(limit_w, 0.81), rel=1e-5)
    assert (
        powers_w.mean(axis=(0, 2)).max() <= limit_w and powers_w[..., :2048].any(axis=(0, 2)).all()
    )


@given(st.sampled_from(Content), BITS, st.integers(1, 64), st.integers(0, 2**32 - 1), st.data())
def test_a_header_comes_back_whole_or_not_at_all(content, bits, antennas, sent_ms, data):
    header = FrameHeader(content, bits, antennas, sent_ms % 256, sent_ms)
    sent = header.to_bits()
    assert FrameHeader.from_bits(sent) == header
    sent[list(data.draw(st.sets(st.integers(0, 95), min_size=1, max_size=4)))] ^= 1
    assert FrameHeader.from_bits(sent) is None


@given(BITS, st.integers(0, 8000), st.integers(0, 3455))
def test_a_files_blocks_come_back_whole_or_not_at_all(bits, size, spoilt):
    content, pieces = Random(size).randbytes(size), []
    file = FileBlocks(content, bits, passes=2)
    while file.left:
        labels = file.next_block().to_labels(bits)
        block = FileBlock.from_labels(nearest_labels(constellation(bits)[labels], bits), bits)
        assert block.fingerprint == hashlib.sha256(content).digest()[:8]
        pieces.append(block.data)
        labels[spoilt] ^= 1
        assert FileBlock.from_labels(labels, bits) is None
        file.left -= 1
    assert b"".join(pieces) == content * 2 and len(pieces[0]) == min(size, block_bytes(bits))
