"""Giving the particles their positions and velocities at t = 0."""
