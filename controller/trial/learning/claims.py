"""Holds the guarantee to the SINRs that are measured: Bob's, and any probe's in a region."""

import math
from collections.abc import Iterator

from nullwing.config.rig import BOB
from nullwing.config.scenario import Scenario
from nullwing.controller.trial.learning.heard import Heard, probes_in_regions
from nullwing.solver.bounds.guarantee import RateBounds

SLACK = 0.2  # bit/s/Hz: each side's bound leans on the other's being right by about this much
OVERSHOOT = 1.5  # the next step may be worse than the one that was read
FADING = 0.967  # with each reading that does not contradict it: over 3 s
WARN_RATE = 1.5


class ClaimWatch:
    def __init__(self, scenario: Scenario) -> None:
        self._off: dict[str, float] = {}  # by how much each receiver has shown its bound wrong
        self._covered = probes_in_regions(scenario)

    def hear(self, receiver: str, heard: Heard) -> bool:
        """Whether it bears out the claim."""
        beam, sinr_db = heard.step and heard.step.beam, heard.reception.sinr_db
        if not beam and heard.step and receiver in self._off:  # or a shut gate would stay so
            self._off[receiver] *= FADING
        if not beam or sinr_db is None or heard.reception.clipping:
            return False
        if receiver != BOB and receiver not in self._covered:
            return True  # nothing is claimed of it
        rate = math.log2(1 + 10 ** (sinr_db / 10))
        off = beam.rates.bob - rate if receiver == BOB else rate - beam.rates.eve
        faded = self._off.get(receiver, 0.0) * FADING
        self._off[receiver] = max(faded if faded > 1e-3 else 0.0, OVERSHOOT * off * (off > SLACK))
        return off <= SLACK

    def allowed(self, rates: RateBounds) -> RateBounds:
        """Lowered by what readings have shown."""
        eve = max((off for name, off in self._off.items() if name != BOB), default=0.0)
        return RateBounds(rates.bob - self._off.get(BOB, 0.0), rates.eve + eve)

    def evidence(self) -> Iterator[tuple[str, str]]:
        for name, off in self._off.items():
            if off > WARN_RATE:
                yield "claim-contradicted", f"{name}'s lowers it by {off:.1f} bit/s/Hz"
