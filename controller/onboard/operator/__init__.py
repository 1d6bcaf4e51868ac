"""The vehicle's end of the operator link. docs/operator.md has the messages."""
