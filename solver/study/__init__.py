"""What a study computes. `nullwing.controller.study` runs it, and writes the results."""
