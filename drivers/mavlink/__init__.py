"""MAVLink 2 to ArduPilot and PX4."""
