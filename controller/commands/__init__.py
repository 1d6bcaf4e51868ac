"""Each command's arguments and output. `cli.py` loads only the one that is asked for."""
