"""What each of the operator's orders does to the trial. Giving one twice changes nothing more."""

from nullwing.controller.formats.operator_messages import Reply
from nullwing.controller.formats.operator_orders import Order
from nullwing.controller.formats.terminal import span
from nullwing.controller.trial.learning.learner import Learner
from nullwing.controller.trial.plans.current import CurrentPlan
from nullwing.controller.trial.reporter import Reporter
from nullwing.controller.trial.rig import OperatorLink
from nullwing.controller.trial.states import WINDING_DOWN, State

FORGOTTEN = "a restart may have lost your orders; repeat them, then resume"


class Orders:
    def __init__(
        self, link: OperatorLink, current: CurrentPlan, learner: Learner, reporter: Reporter
    ) -> None:
        self._link = link
        self._current = current
        self._reporter = reporter
        self._learner = learner
        self.muted = self.aborted = False
        self.forgotten = False

    @property
    def keep_muted(self) -> bool:
        return self.muted or self.forgotten

    @property
    def in_force(self) -> bool:
        return self.keep_muted or self._current.places.ordered

    def forget(self, now_s: float) -> None:
        if not self.forgotten:
            self.forgotten = True
            self._reporter.event(now_s, "orders-lost", f"Muted: {FORGOTTEN}")

    def step(self, now_s: float, state: State) -> None:
        for message in self._link.read_each():
            order = Order.model_validate_json(message)
            if order.command == "note":
                ok, text = True, "Noted"
                self._reporter.event(now_s, "note", order.text)
            else:
                ok, text = self._obey(order, state)
                self._reporter.event(now_s, f"operator-{order.command}", text)
            self._link.answer(Reply(id=order.id, ok=ok, text=text))

    def _obey(self, order: Order, state: State) -> tuple[bool, str]:
        ending = state in WINDING_DOWN or self.aborted
        if order.command == "mute":
            self.muted = True
            return True, "Muted until resumed"
        if order.command == "abort":
            self.aborted |= not ending
            return True, "The trial is already ending" if ending else "Aborting"
        if ending:
            return False, "Refused: the trial is ending, and the radio stays muted"
        if order.command == "resume":
            self.muted = self.forgotten = False
            return True, "The signal may go out, whenever it is safe and secret"
        to_stay, moved = False, []
        if order.bob is not None:
            to_stay = self._learner.move_bob(order.bob.position_m, order.error_m)
            moved.append(f"Bob at {order.bob.position_m}")
        if order.eve is not None:
            heights_m = [eve.height_m for eve in order.eve]
            up = f", {span(heights_m)} m up" if any(heights_m) else ""
            moved.append(f"{len(order.eve)} Eve region(s){up}")
        news = self._current.retarget(order.bob, order.eve, to_stay)
        then = "the plan in use covers that" if order.bob is None else "the weights follow him"
        if not self._current.covered:
            then = f"{'' if news else 'still '}muted until a new plan is in place"
        return True, f"{' and '.join(moved)}: {then}"
