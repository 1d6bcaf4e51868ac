"""Each make of device, by the name that a config's `make` key gives it. A new one gets a line."""

from nullwing.config.links import GNU_RADIO, GRBL, POWER_METERS
from nullwing.drivers.radios import Radio
from nullwing.drivers.radios.gnu_radio import GnuRadio
from nullwing.drivers.receivers import Receivers
from nullwing.drivers.receivers.power_meters import PowerMeters
from nullwing.drivers.stages import Stages
from nullwing.drivers.stages.grbl.stages import GrblStages

STAGES: dict[str, type[Stages]] = {
    GRBL: GrblStages,
}
RADIOS: dict[str, type[Radio]] = {
    GNU_RADIO: GnuRadio,
}
RECEIVERS: dict[str, type[Receivers]] = {
    POWER_METERS: PowerMeters,
}
