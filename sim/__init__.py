"""The far end of every wire. It shares no code with the drivers or the solver."""
