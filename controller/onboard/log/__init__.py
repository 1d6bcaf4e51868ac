"""Writes a trial's log."""
