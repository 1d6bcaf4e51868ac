"""What decides. It opens no link or file and reads no clock. Start at `trial.py`."""
