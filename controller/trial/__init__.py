"""All that decides anything in a trial. Start at `trial.py`."""
