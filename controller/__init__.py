"""The trial: its states, safety rules, loop, log and command line."""
