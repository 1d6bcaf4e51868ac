"""The transmitter's program. `nullwing flowgraph` joins these files into one script.

That script runs on whichever Python has GNU Radio, from 3.10 up, and needs only numpy and pyzmq
besides. So these files import nothing of ours but each other and the waveform, and share no name.
"""
