"""Each make of device, by the lower-case name that a config gives it. A new one gets a line."""

from collections.abc import Mapping

from nullwing.config.errors import InputError
from nullwing.config.links import GNU_RADIO, GRBL, ZEROMQ
from nullwing.config.scenario import Scenario
from nullwing.drivers.radios import Radio
from nullwing.drivers.radios.gnu_radio import GnuRadio
from nullwing.drivers.receivers import Receivers
from nullwing.drivers.receivers.zeromq import ZmqReceivers
from nullwing.drivers.stages import Stages
from nullwing.drivers.stages.grbl.stages import GrblStages

STAGES: dict[str, type[Stages]] = {
    GRBL: GrblStages,
}
RADIOS: dict[str, type[Radio]] = {
    GNU_RADIO: GnuRadio,
}
RECEIVERS: dict[str, type[Receivers]] = {
    ZEROMQ: ZmqReceivers,
}


def require_known_makes(scenario: Scenario, source: object) -> None:
    """The schema cannot tell, because `config` knows nothing of the drivers."""
    tables: tuple[tuple[str, str, Mapping[str, object]], ...] = (
        ("stages", scenario.stages.make, STAGES),
        ("radio", scenario.radio.make, RADIOS),
        ("receivers", scenario.receivers.make, RECEIVERS),
    )
    if problems := [
        f"{source}: {table}.make: there is no driver for {make!r:.60}; use {' or '.join(known)}"
        for table, make, known in tables
        if make not in known
    ]:
        raise InputError("\n".join(problems))
