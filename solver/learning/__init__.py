"""What measurements tell of the real array."""
