"""The weights that the radio can produce: steps of phase and gain, within its power limits."""

import math

import numpy as np

from nullwing.compiler.fast_math import phasor, power_of
from nullwing.compiler.kernels import helper, kernel, lengthy, unchecked
from nullwing.config.arrays import Complexes, Complexes1, Complexes2, Floats, Floats1, Floats2
from nullwing.config.problem import RadioConfig
from nullwing.solver.tracking.audience import Audience, critical, ratios_of, softened

DITHERS = 32
HEADROOM = 1 - 1e-9
# A stream that is turned by a whole step is just as good. Between such equals the first is taken,
# and not whichever this processor rounds higher, so that a log replays on another.
TIE = 1e-9
ROUNDING_NATS = 0.3  # points further below the worst are not lifted above it by rounding


class Beamformer:
    """A command is what we send. Each chain multiplies it by its own gain and phase."""

    def __init__(self, radio: RadioConfig, chains: Complexes) -> None:
        self.chains = chains
        # Steps of the complex logarithm: the real part is gain and the imaginary part phase.
        gain_step = radio.gain_step_db * math.log(10) / 20
        phase_step = math.tau / 2**radio.phase_bits if radio.phase_bits else 0.0
        self._steps = np.array([math.sqrt(radio.full_power_w), gain_step, phase_step])
        spread = np.arange(DITHERS) / DITHERS
        self._dithers = gain_step * (0.2 - 0.7 * (spread * 13 % 1)) + 1j * phase_step * spread
        self._turns_down = np.linspace(0, -gain_step / 2, 9, dtype=np.complex128)
        # Each row is a limit on the antennas' powers, and holds both as commanded and as radiated.
        gains = np.abs(chains) ** 2
        totals = np.array([np.ones(len(chains)), gains]) / radio.max_power_w
        singles = np.diag(np.maximum(gains, 1)) / radio.max_antenna_power_w
        self.limits = np.vstack([totals, singles[singles.any(axis=1)]])

    def at_full_power(self, commands: Complexes) -> Complexes:
        """(S, N) commands, scaled together until the tightest limit is just met, in √W."""
        return _at_full_power(commands, self.limits)

    def plain(self, commands: Complexes) -> Complexes:
        """(S, N) commands in √W at their nearest steps, turned down until the limits hold."""
        return _plain(self.at_full_power(commands), self._turns_down, self._steps, self.limits)

    def best(self, commands: Complexes, audience: Audience, to_audience: Complexes) -> Complexes:
        """(S, N) commands in √W, on the radio's steps, that serve no worse than `plain` ones.

        The audience hears them times the (N,) `to_audience`. A stream's overall phase is free and
        its overall gain nearly so, and each choice of them rounds differently. So every stream
        picks its luckiest, and then one weight is nudged.
        """
        if not (self._steps[1] or self._steps[2]):
            return commands
        choices = commands, self.plain(commands), self._dithers
        return _luckiest(*choices, self._steps, self.limits, *audience, to_audience)


@helper
@unchecked
def share_used(commands: Complexes, limits: Floats, row: int) -> float:
    """Σ|c|²·limit: the share of one row of `limits` that (S, N) commands in √W use."""
    assert commands.shape[1] == limits.shape[1] and 0 <= row < len(limits)
    used = 0.0
    for s in range(len(commands)):
        for n in range(limits.shape[1]):
            used += power_of(commands[s, n]) * limits[row, n]
    return used


@helper
def _allowed(commands: Complexes, limits: Floats) -> bool:
    allowed = True
    for row in range(len(limits)):
        allowed &= share_used(commands, limits, row) <= HEADROOM
    return allowed


@kernel
def _at_full_power(commands: Complexes2, limits: Floats2) -> Complexes:
    most, scaled = 0.0, np.empty(commands.shape, np.cdouble)
    for row in range(len(limits)):
        most = np.maximum(most, share_used(commands, limits, row))
    for s, n in np.ndindex(commands.shape):
        scaled[s, n] = commands[s, n] * (HEADROOM / math.sqrt(most))
    return scaled


@helper
def _on_steps(commands: Complexes, shifts: Complexes, steps: Floats) -> Complexes:
    """(C, S, N): the commands times exp(each shift), on the nearest steps, if there are any."""
    (streams, count), (full, gain_step, phase_step) = commands.shape, steps
    rounded = np.zeros((len(shifts), streams, count), np.cdouble)
    for s in range(streams):
        for n in range(count):
            size = abs(commands[s, n]) / full
            level, angle = np.log(size), math.atan2(commands[s, n].imag, commands[s, n].real)
            for c in range(len(shifts)):
                gain, phase = level + shifts[c].real, angle + shifts[c].imag
                gain = np.rint(gain / gain_step) * gain_step if gain_step else gain
                phase = np.rint(phase / phase_step) * phase_step if phase_step else phase
                rounded[c, s, n] = full * math.exp(gain) * phasor(phase / (2 * math.pi))
    return rounded


@kernel
def _plain(
    commands: Complexes2, turns_down: Complexes1, steps: Floats1, limits: Floats2
) -> Complexes:
    candidates, first = _on_steps(commands, turns_down, steps), 0
    for c in range(len(candidates) - 1, -1, -1):
        first = c if _allowed(candidates[c], limits) else first
    return candidates[first]  # type: ignore[no-any-return]


@helper
def _best_of(
    candidates: Complexes, steering: Complexes, hearing: Floats, leak: Complexes
) -> Complexes:
    """The first with the highest score. Every stream counts as an aimed one."""
    ratios = ratios_of(steering, hearing, leak, candidates, np.zeros(len(candidates)), False)
    scores, best, to_beat = softened(ratios), 0, -np.inf
    for c in range(len(scores)):
        if scores[c] > to_beat + TIE:
            best, to_beat = c, scores[c]
    return candidates[best].copy()  # type: ignore[no-any-return]


@kernel
@lengthy
def _luckiest(
    commands: Complexes2,
    plain: Complexes2,
    dithers: Complexes1,
    steps: Floats1,
    limits: Floats2,
    everyone: Complexes2,
    their_hearing: Floats2,
    their_leak: Complexes2,
    to_audience: Complexes1,
) -> Complexes:
    (streams, count), reached = commands.shape, np.empty(everyone.shape, np.cdouble)
    for m, n in np.ndindex(reached.shape):
        reached[m, n] = everyone[m, n] * to_audience[n]
    leak = np.empty(their_leak.shape, np.cdouble)
    for n, k in np.ndindex(leak.shape):
        leak[n, k] = to_audience[n].conjugate() * their_leak[n, k] * to_audience[k]
    ratios = ratios_of(reached, their_hearing, leak, commands[None], np.zeros(1), False)[0]
    steering, hearing = critical(reached, their_hearing, ratios, ROUNDING_NATS)
    rounded, chosen = _on_steps(commands, dithers, steps), commands.copy()
    gain, turn = math.exp(steps[1]), phasor(steps[2] / (2 * math.pi))
    nudges = gain + 0j, 1 / gain + 0j, turn, turn.conjugate()
    room = 1 + max(len(dithers), len(nudges) * commands.size)
    candidates = np.empty((room, streams, count), np.cdouble)
    # The signal, last of the streams, takes what power is left. Then comes the nudge.
    for stream in range(streams - 1, -2, -1):
        size = int(stream <= 0)  # these two must beat what is known to be within the limits
        _put(candidates, 0, plain.copy() if stream == 0 else chosen)
        for c in range(len(dithers) if stream >= 0 else len(nudges) * commands.size):
            _put(candidates, size, chosen)
            if stream >= 0:
                for n in range(count):
                    candidates[size, stream, n] = rounded[c, stream, n]
            else:
                nudge, entry = divmod(c, commands.size)
                candidates[size, entry // count, entry % count] *= nudges[nudge]
            size += stream > 0 or _allowed(candidates[size], limits)
        chosen = _best_of(candidates[:size], steering, hearing, leak)
    return chosen


@helper
@unchecked
def _put(candidates: Complexes, index: int, commands: Complexes) -> None:
    assert candidates.shape[1:] == commands.shape and 0 <= index < len(candidates)
    for s in range(len(commands)):
        for n in range(commands.shape[1]):
            candidates[index, s, n] = commands[s, n]
