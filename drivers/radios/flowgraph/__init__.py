"""The transmitter's program. `nullwing flowgraph` prints a script that carries these files.

That script runs on whichever Python has GNU Radio, from 3.10 up, and needs only numpy and pyzmq
besides. So these files import nothing of ours but each other and the modem's transmitting half.
"""
