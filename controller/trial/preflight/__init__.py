"""The checks that `check` prints and that `run` must pass. None of them moves anything."""
