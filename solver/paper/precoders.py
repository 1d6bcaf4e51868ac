"""The precoders, by semidefinite relaxation and Lemma 1's alternation: P2-2."""

import math
from dataclasses import replace

import cvxpy as cp
import numpy as np

from nullwing.config.arrays import Complexes, Floats
from nullwing.solver.paper.conic import Conic
from nullwing.solver.paper.system import EPSILON, Design, SystemModel

MAX_ROUNDS = 30
DRAWS = 1000


def received(channels: Complexes, covariances: Complexes) -> tuple[Floats, Floats]:
    """tr(H·(W + V)) + 1 and tr(H·V) + 1, (M,) each, in units of the receiver's noise.

    Channels are (M, n). The covariances W and V are (2, n, n), or (1, n, n) without noise.
    """
    powers = np.einsum("mi,sij,mj->sm", channels, covariances, channels.conj()).real
    return 1 + powers.sum(axis=0), 1 + powers[1:].sum(axis=0)


def relaxed_rate(channels: Complexes, covariances: Complexes) -> float:
    """P2-1's objective, in nats: ln(total/masking) of `received`, at Bob less at the best Eve."""
    total, masking = received(channels, covariances)
    rates = np.log(total / masking)
    return float(rates[0] - rates[1:].max())


class Relaxation:
    """P2-2 for fixed r₀ and rₖ, whose objective is in nats."""

    def __init__(self, size: int, eves: int, with_noise: bool, conic: Conic) -> None:
        self._conic = conic
        # A Hermitian matrix is held as the real [[A, −B], [B, A]], so that all data is real.
        self.matrices = [cp.Variable((2 * size, 2 * size), PSD=True) for _ in range(1 + with_noise)]
        flat = [cp.vec(matrix, order="C") for matrix in self.matrices]
        # Each power is divided by its last value, which is what multiplying by r does.
        self._gains = [cp.Parameter((1 + eves, 4 * size**2)) for _ in range(2)]
        self._floors = [cp.Parameter(1 + eves, nonneg=True) for _ in range(2)]
        self._rates = cp.Parameter(1 + eves)
        total = self._gains[0] @ sum(flat) + self._floors[0]
        bob, leaks = self._rates[0] + cp.log(total[0]), self._rates[1:] + total[1:] - 1
        if with_noise:
            masking = self._gains[1] @ flat[1] + self._floors[1]
            bob, leaks = bob - (masking[0] - 1), leaks - cp.log(masking[1:])
        power = sum(cp.trace(matrix) for matrix in self.matrices)
        self.problem = cp.Problem(cp.Maximize(bob - cp.max(leaks)), [power <= 1])

    def solve(self, channels: Complexes, covariances: Complexes) -> Complexes | None:
        """W and V, shaped as `covariances`, with r₀ and rₖ at their optimum for those; or None."""
        real = np.hstack([channels.real, -channels.imag])
        imaginary = np.hstack([channels.imag, channels.real])
        gains = real[:, :, None] * real[:, None] + imaginary[:, :, None] * imaginary[:, None]
        powers = received(channels, covariances)
        for gain, floor, power in zip(self._gains, self._floors, powers, strict=True):
            gain.value = gains.reshape(len(gains), -1) / power[:, None]
            floor.value = 1 / power
        self._rates.value = np.log(powers[0] / powers[1])
        if not self._conic.solve(self.problem):
            return None
        size = channels.shape[1]
        blocks = np.array([matrix.value for matrix in self.matrices]).reshape(-1, 2, size, 2, size)
        found = blocks[:, 0, :, 0] + blocks[:, 1, :, 1]
        roots = _roots(found + 1j * (blocks[:, 1, :, 0] - blocks[:, 0, :, 1]))
        roots /= max(1.0, float(np.linalg.norm(roots)))  # the solver's tolerance can overspend
        return np.asarray(roots @ roots.conj().mT)

    def converge(self, channels: Complexes, covariances: Complexes) -> Complexes:
        """W and V, after `solve` has been repeated until `relaxed_rate` gains under ε of itself."""
        rate = relaxed_rate(channels, covariances)
        for _ in range(MAX_ROUNDS):
            found = self.solve(channels, covariances)
            if found is None or (gain := relaxed_rate(channels, found) - rate) <= 0:
                break
            covariances, rate = found, rate + gain
            if gain < EPSILON * abs(rate):
                break
        return covariances


def randomise(covariances: Complexes, streams: int, rng: np.random.Generator) -> Complexes:
    """Weights drawn from CN(0, W) and CN(0, V) at their powers, (1 + DRAWS, S, n).

    The first are the leading eigenvectors, which are exact when the relaxation is tight.
    """
    size, drawn = covariances.shape[1], []
    for root, count in zip(_roots(covariances), (1, streams - 1), strict=False):
        normal = rng.normal(size=(1 + DRAWS, count, size, 2)) @ np.array([1, 1j])
        normal[0] = np.eye(count, size)[:, ::-1]
        weights = normal @ root.T
        lengths = np.linalg.norm(weights, axis=(1, 2), keepdims=True)
        drawn.append(weights * np.linalg.norm(root) / np.maximum(lengths, 1e-300))
    return np.concatenate(drawn, axis=1)


def _roots(matrices: Complexes) -> Complexes:
    """R such that R·Rᴴ is each matrix, with its strongest column last."""
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0))[:, None])


class Precoders:
    def __init__(
        self, shape: tuple[int, int], eves: int, antenna_share: float, conic: Conic
    ) -> None:
        """`shape` is the weights'. No antenna may take over `antenna_share` of the full power."""
        self._streams = shape[0]
        self._antenna_share = antenna_share
        self.relaxation = Relaxation(min(shape[1], 1 + eves), eves, self._streams > 1, conic)

    def improve(self, model: SystemModel, design: Design, rng: np.random.Generator) -> Design:
        """P2: the design with the best of the weights drawn from the relaxation, or its own."""
        channels = model.powers(design).channels
        # Power outside the span of the channels reaches nobody, so leaving it out loses nothing.
        basis = np.linalg.qr(channels.conj().T).Q
        weights = design.weights @ basis.conj()
        parts = [weights[:1], weights[1:]][: self._streams]
        start = np.array([part.T @ part.conj() for part in parts])
        covariances = self.relaxation.converge(channels @ basis, start)
        drawn = within_limit(
            randomise(covariances, self._streams, rng) @ basis.T, self._antenna_share
        )
        drawn = np.concatenate([design.weights[None], drawn])  # so that the rate cannot fall
        powers = np.abs(drawn @ channels.T) ** 2
        rates = np.log1p(powers[:, 0] / (1 + powers[:, 1:].sum(axis=1)))
        return replace(design, weights=drawn[np.argmax(rates[:, 0] - rates[:, 1:].max(axis=1))])


def within_limit(weights: Complexes, antenna_share: float) -> Complexes:
    """Each of (..., S, N) weights, turned down until Σₛ|wₛₙ|² ≤ `antenna_share` for every n."""
    if math.isinf(antenna_share):
        return weights
    peaks = np.sum(np.abs(weights) ** 2, axis=-2, keepdims=True).max(axis=-1, keepdims=True)
    return np.asarray(weights / np.sqrt(np.maximum(peaks / antenna_share, 1)))
