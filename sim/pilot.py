"""The simulated safety pilot."""

from nullwing.sim.autopilot import SimAutopilot

REACTION_S = 1.0
HANDOVER_HEIGHT_M = 4.0
HOVER_S = 3.0  # after a takeover, before flying home


class Pilot:
    """Takes over when told to. If `hands_over`, also launches once the companion is ready."""

    def __init__(self, autopilot: SimAutopilot, hands_over: bool) -> None:
        self._autopilot, self._stack = autopilot, autopilot.stack
        self._hands_over, self.rescued = hands_over, False
        self._doing, self._since_s = "watching", 0.0

    def take_over(self) -> None:
        if not self._hands_over:  # else the vehicle is still theirs
            self._stack.set_mode("pilot")
            self._begin("hovering")

    def rescue(self) -> None:
        """Bring home a vehicle that the companion has left hovering."""
        self.rescued, self._hands_over = True, False
        self.take_over()

    def step(self) -> None:
        stack, waited_s = self._stack, self._stack.now_s - self._since_s
        height_m = stack.vehicle.estimate.position_m[2] - stack.home_m[2]
        texts = self._autopilot.texts
        if any("TAKE OVER" in text for text in texts) and not self.rescued:
            self.rescue()
        elif any("aborted" in text for text in texts) and self._doing in (
            "arming",
            "climbing",
            "handed over",
        ):
            self._hands_over = False
            self.take_over()
        elif self._doing == "watching" and self._hands_over:
            if any("ready" in text for text in texts):
                stack.set_mode("pilot")
                self._begin("arming")
        elif self._doing == "arming" and waited_s > REACTION_S and stack.arm():
            stack.demand.height_m = stack.home_m[2] + HANDOVER_HEIGHT_M
            self._begin("climbing")
        elif self._doing == "climbing" and height_m > HANDOVER_HEIGHT_M - 0.3:
            self._hands_over = not stack.set_mode("companion")
            self._begin("climbing" if self._hands_over else "handed over")
        elif self._doing == "hovering" and waited_s > HOVER_S:
            if stack.armed and not stack.set_mode("return"):
                stack.set_mode("land")
            self._begin("finished")

    def _begin(self, doing: str) -> None:
        self._doing, self._since_s = doing, self._stack.now_s
