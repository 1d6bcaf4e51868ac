"""What a trial runs on: the ends of its wires, its tape, and its records on disk."""
