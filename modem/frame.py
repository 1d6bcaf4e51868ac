"""Where everything is in a frame: four chirps, and then a grid of OFDM symbols by subcarriers."""

import hashlib
import struct
import zlib
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

FRAME_VERSION = 1
FFT_SIZE, PREFIX, SYMBOLS, CHIRP = 128, 16, 64, 512
SYMBOL = FFT_SIZE + PREFIX
SYNC = 4 * CHIRP
FRAME = SYNC + SYMBOLS * SYMBOL
SUBCARRIERS = np.r_[-48:0, 1:49]
OCCUPANCY = len(SUBCARRIERS) / FFT_SIZE
SWEEP = OCCUPANCY / CHIRP  # cycles a sample, per sample
UP_CHIRP = np.exp(1j * np.pi * SWEEP * (np.arange(CHIRP) - (CHIRP - 1) / 2) ** 2)

# A cell of an open column comes from one antenna alone. The others go through the weights.
OPEN = np.arange(2, len(SUBCARRIERS), 4)
WEIGHTED = np.setdiff1d(np.arange(len(SUBCARRIERS)), OPEN)
IS_HEADER = np.add.outer(np.arange(SYMBOLS), np.arange(len(OPEN))) % 2 == 1
ALWAYS_TEST = np.add.outer(np.arange(SYMBOLS), np.arange(len(WEIGHTED))) % 4 == 0
PILOT_SHARE = 1 - (1 - SYNC / FRAME) * len(WEIGHTED) / len(SUBCARRIERS)  # of a frame's energy

BITS_PER_CELL = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
_HEADER = struct.Struct(">BBBBI")
HEADER_BITS = 8 * (_HEADER.size + 4)
NO_TIME = 2**32 - 1


class Content(IntEnum):
    PILOTS = 0
    TEST_DATA = 1
    FILE = 2


@dataclass(frozen=True)
class FrameHeader:
    content: Content
    bits: int  # in each weighted cell
    antennas: int
    seed: int  # the test data's
    sent_ms: int = NO_TIME  # the trial's time at the step whose weights these are
    version: int = FRAME_VERSION

    def to_bits(self) -> Array:
        kind = self.content << 4 | self.bits
        fields = _HEADER.pack(self.version, kind, self.antennas, self.seed, self.sent_ms)
        return np.unpackbits(np.frombuffer(with_checksum(fields), np.uint8))

    @classmethod
    def from_bits(cls, bits: Array) -> "FrameHeader | None":
        """None if it is damaged. Of another version's, only the version means anything."""
        fields = without_checksum(np.packbits(bits).tobytes())
        if fields is None:
            return None
        version, kind, antennas, seed, sent_ms = _HEADER.unpack(fields)
        content, cell_bits = divmod(kind, 16)
        if version != FRAME_VERSION:
            return cls(Content.PILOTS, 2, antennas, seed, version=version)
        if content > max(Content) or cell_bits not in BITS_PER_CELL.values():
            return None
        return cls(Content(content), cell_bits, antennas, seed, sent_ms)


def with_checksum(data: bytes) -> bytes:
    return data + zlib.crc32(data).to_bytes(4, "big")


def without_checksum(data: bytes) -> bytes | None:
    return data[:-4] if with_checksum(data[:-4]) == data else None


def public_bytes(label: str, count: int) -> Array:
    """The same on every computer, which numpy's generators do not promise."""
    digest = hashlib.shake_128(f"nullwing {FRAME_VERSION} {label}".encode()).digest(count)
    return np.frombuffer(digest, np.uint8)


@dataclass(frozen=True)
class OpenCells:
    """Each array is (symbols, open columns)."""

    antenna: Array  # which one sends the cell
    value: Array  # a pilot as it is; a header's cell is negated for a 1
    header_bit: Array  # which bit, where `IS_HEADER`


@cache
def open_cells(antennas: int) -> OpenCells:
    """Each antenna has its share of each column, at scattered times, so none mimics a delay."""
    draws = public_bytes("pilots", 2 * IS_HEADER.size).reshape(2, *IS_HEADER.shape)
    antenna, header_bit = np.zeros((2, *IS_HEADER.shape), int)
    for kind in (~IS_HEADER, IS_HEADER):
        rows, columns = np.nonzero(kind)
        order = np.lexsort((draws[0][kind], columns))
        antenna[rows[order], columns[order]] = np.arange(len(order)) % antennas
    # Sorted by antenna, so that the copies of a bit come from different ones.
    order = np.argsort(antenna[IS_HEADER], kind="stable")
    header_bit[IS_HEADER] = np.argsort(order) % HEADER_BITS
    return OpenCells(antenna, 1j ** (draws[1] % 4), header_bit)


def _side(bits: int) -> tuple[int, float]:
    """The levels along each axis, and half the step between them at unit mean power."""
    levels = 2 ** (bits // 2)
    return levels, (2 * (levels**2 - 1) / 3) ** -0.5


@cache
def constellation(bits: int) -> Array:
    """Square QAM by label. A label's upper half Gray-codes the real part."""
    levels, half_step = _side(bits)
    rank = np.arange(levels)
    axis = (2 * np.argsort(rank ^ rank >> 1) - levels + 1) * half_step
    return np.asarray(np.add.outer(axis, 1j * axis).ravel(), np.complex64)


def nearest_labels(cells: Array, bits: int) -> Array:
    levels, half_step = _side(bits)
    real, imaginary = (
        np.clip((part / half_step + levels) / 2, 0, levels - 1).astype(np.uint8)
        for part in (cells.real, cells.imag)
    )
    return np.asarray((real ^ real >> 1) << bits // 2 | imaginary ^ imaginary >> 1)
