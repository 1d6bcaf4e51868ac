"""Has the state that a restart would need saved, whenever it changes."""

from functools import partial

from nullwing.controller.formats.restart_state import Layouts, RestartState
from nullwing.controller.trial.jobs import Job, Worker
from nullwing.controller.trial.rig import RestartRecord


class RestartSaver:
    def __init__(self, record: RestartRecord, disk: Worker) -> None:
        self._record = record
        self._disk = disk
        self._saved: object = None
        self._job: Job[None] | None = None
        self.problem: str | None = None

    def step(self, routes_m: tuple[Layouts, ...], orders_in_force: bool, ending: bool) -> None:
        if self._job is not None and self._job.ready():
            try:
                self._job.get()
                self.problem = None
            except OSError as error:
                self.problem = str(error)
            self._job = None
        wanted = {"routes_m": routes_m, "orders_in_force": orders_in_force, "ending": ending}
        if wanted != self._saved:
            state = RestartState.model_construct(None, **wanted)
            self._saved, self._job = wanted, self._disk.submit(partial(self._record.save, state))
