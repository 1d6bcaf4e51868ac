"""The link to the operator: orders in, telemetry out. docs/interfaces.md has the messages."""
