"""Weights for the pose of the moment: the refit, and the rounding to the radio's steps."""
