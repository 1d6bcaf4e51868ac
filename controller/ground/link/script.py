"""`nullwing flowgraph`: one script that carries the transmitter's modules, each as it is."""

from importlib import resources

from nullwing.config.links import network_address
from nullwing.config.scenario import Scenario

_FLOWGRAPH = "nullwing.drivers.radios.flowgraph"
# Each comes after those that it imports.
MODULES = (
    *(f"nullwing.modem.{name}" for name in ("frame", "payload", "framer")),
    *(f"{_FLOWGRAPH}.{name}" for name in ("options", "orders", "feed", "usrp", "main")),
)
_HEAD = """\
#!/usr/bin/python3
# nullwing's transmitter, for GNU Radio 3.10. `nullwing flowgraph` printed it; see --help.
# It carries the modules that it needs, since GNU Radio's Python may not have nullwing.

import linecache
import sys
import types

SETTINGS = {settings!r}


def load(name, source):
    sys.modules[name] = types.ModuleType(name)
    linecache.cache[name] = len(source), None, source.splitlines(True), name  # for tracebacks
    exec(compile(source, name, "exec"), vars(sys.modules[name]))

"""
_TAIL = f"""
sys.modules["{_FLOWGRAPH}.options"].FROM_CONFIG.update(SETTINGS)
flowgraph = sys.modules["{_FLOWGRAPH}.main"]
if __name__ == "__main__":
    flowgraph.main()
"""


def flowgraph_script(scenario: Scenario | None) -> str:
    """With a scenario, the flags that must match it need not be given."""
    parts = [_HEAD.format(settings=flowgraph_settings(scenario) if scenario else {})]
    for name in MODULES:
        package, _, module = name.rpartition(".")
        source = (resources.files(package) / f"{module}.py").read_text("utf-8")
        parts.append(f"\nload({name!r}, r'''{source}''')\n")
    return "".join([*parts, _TAIL])


def flowgraph_settings(scenario: Scenario) -> dict[str, object]:
    radio = scenario.radio
    settings: dict[str, object] = {
        "antennas": scenario.array.antennas,
        "noise_streams": scenario.noise_streams,
        "max_power_dbw": scenario.full_power_dbw,
        "max_antenna_power_dbw": radio.max_antenna_power_dbw,
        "sample_rate": radio.sample_rate_hz,
        "modulation": radio.modulation,
        "test_seed": radio.test_seed,
        "frequency_hz": float(round(radio.frequency_hz)),
    }
    if radio.link and network_address(radio.link):
        return settings | {"weights": radio.link.replace("//0.0.0.0:", "//127.0.0.1:")}
    return settings
