"""The Grbl serial protocol, as Grbl 1.1 and grblHAL speak it."""
