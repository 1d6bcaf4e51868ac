"""Clocks, byte links, and the drivers of the autopilot, the stages and the radio."""
