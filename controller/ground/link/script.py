"""`nullwing flowgraph`: the transmitter's files, joined into one script."""

import ast
from importlib import resources

from nullwing.config.links import network_address
from nullwing.config.scenario import Scenario

_HEAD = '''#!/usr/bin/python3
"""nullwing's transmitter, for GNU Radio 3.10. `nullwing flowgraph` printed it; see --help."""
'''
_PARTS = (
    *(f"waveform/{name}.py" for name in ("frame", "payload", "framer")),
    *(f"radios/flowgraph/{name}.py" for name in ("options", "orders", "feed", "usrp", "main")),
)
_NO_SETTINGS = "FROM_CONFIG: dict[str, Any] = {}"


def flowgraph_script(scenario: Scenario | None) -> str:
    """With a scenario, the flags that must match it need not be given."""
    parts = [_HEAD]
    for name in _PARTS:
        text = (resources.files("nullwing.drivers") / name).read_text("utf-8")
        ours = {
            number
            for node in ast.parse(text).body
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("nullwing")
            for number in range(node.lineno, (node.end_lineno or 0) + 1)
        }
        lines = (line for n, line in enumerate(text.splitlines(True), 1) if n not in ours)
        parts.append(f"\n# ---- {name} ----\n\n{''.join(lines)}")
    settings = flowgraph_settings(scenario) if scenario else {}
    return "".join(parts).replace(_NO_SETTINGS, _NO_SETTINGS[:-2] + repr(settings))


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
