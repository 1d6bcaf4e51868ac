"""What runs on the vehicle: the loop, the wiring, the workers and the log. It decides nothing."""
