"""Builds the rig that a trial runs on, from real or simulated devices."""
