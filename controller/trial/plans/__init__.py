"""Which plan the trial flies, and when it takes another."""
