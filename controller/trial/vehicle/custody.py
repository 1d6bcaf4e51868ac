"""Keeps the holder, and lets commands out to the autopilot only until we have let go."""

from nullwing.controller.trial.vehicle.holder import Holder, HolderEvent, VehicleView, next_holder
from nullwing.drivers.mavlink.autopilot import Autopilot, Reboot, Surprise

REBOOT_SHOWS_S = 0.4  # after a silence, how long a change may still turn out to be a reboot


class Custody:
    def __init__(self, autopilot: Autopilot) -> None:
        self._autopilot, self._holder, self._now_s = autopilot, Holder.PILOT, 0.0
        self._takeover: tuple[str, float] | None = None  # to what, and when to report it
        autopilot.on_surprise(self._hear)

    @property
    def holder(self) -> Holder:
        return self._holder

    @property
    def taken_over_by(self) -> str | None:
        """The mode that someone else chose, if that is how we lost the vehicle."""
        return self._takeover[0] if self._takeover and self._now_s >= self._takeover[1] else None

    def tell(self, event: HolderEvent) -> None:
        autopilot = self._autopilot
        vehicle = VehicleView(
            mode=autopilot.mode,
            manual=autopilot.in_manual_mode,
            armed=autopilot.telemetry.armed,
            airborne=autopilot.telemetry.airborne,
            needs_stream=autopilot.needs_stream,
        )
        self._holder = next_holder(self._holder, event, vehicle)

    def listen(self, now_s: float) -> None:
        """First in each step."""
        self._now_s = now_s
        self._autopilot.poll(now_s)

    def speak(self) -> None:
        """Last in each step."""
        self._autopilot.flush(listen_only=self._holder.released)

    def _hear(self, surprise: Surprise) -> None:
        before = self._holder
        self.tell(HolderEvent.SURPRISE)
        if isinstance(surprise, Reboot):
            self._takeover = None
        elif self._holder.released and not before.released and not surprise.on_disarming:
            self._takeover = surprise.now, self._now_s + REBOOT_SHOWS_S * surprise.after_silence
