"""The method of Wu et al., "Fluid-Antenna-aided AAV Secure Communications in Eavesdropper
Uncertain Location". Problems, lemmas and algorithms go by their names in it.

docs/paper.md lists where this departs from it.
"""
