"""Who holds the vehicle, and how we fly it while we do."""
