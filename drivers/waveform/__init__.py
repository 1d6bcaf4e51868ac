"""The frame on the air: how it is made, found and measured. docs/link.md describes it.

`frame.py`, `payload.py` and `framer.py` become part of the flowgraph. So they use only numpy and
each other, and run on Python 3.10.
"""
