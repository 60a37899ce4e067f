"""The kinetic model: particles whose position and velocity are polynomials in the inputs.

Start at `kinetic`, which is the algorithm. `kernels` defines the terms node, mode, component, tile
and block, and explains how the compiled code is built.
"""
