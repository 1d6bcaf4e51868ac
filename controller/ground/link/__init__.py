"""The link's tools: the transmitter's script, recordings of the waveform, and the receiver."""
