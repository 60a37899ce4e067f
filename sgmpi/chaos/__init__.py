"""Polynomial chaos: random inputs, their nodes, and their orthonormal polynomials.

This package knows nothing of plasmas.
"""
