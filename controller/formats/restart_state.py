"""What a restart needs to know of the trial that it follows."""

from nullwing.config.fields import Point, Table

Layouts = tuple[tuple[Point, ...], ...]


class RestartState(Table):
    routes_m: tuple[Layouts, ...]  # each leads from the stages' homes, and they are on one of them
    orders_in_force: bool  # the operator has muted, or has moved Bob or an Eve
    ending: bool  # its time was up, or it was aborted
