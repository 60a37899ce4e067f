"""Advice before a run, and verdicts on its noise and convergence after it."""
