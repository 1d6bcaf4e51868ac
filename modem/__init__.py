"""The frame on the air: how it is made, found and measured. docs/link.md describes it.

`frame.py`, `payload.py` and `framer.py` are shipped with the flowgraph. So they use only numpy and
each other, and run on Python 3.10.
"""
