"""Where the vehicle and the antennas may go, and by which way."""
