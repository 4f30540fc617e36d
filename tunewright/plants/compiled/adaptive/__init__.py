"""The integrator that chooses its own steps and stops at every switch.

`run`, `linear`, `history`, `rooting`, `evaluating`, `stepping`, `watching`, `deciding` and `marching` are translated to machine
code, so they keep to the subset of Python that `translating` knows.
"""
