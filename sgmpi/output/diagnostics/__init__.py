"""The quantities that a run measures, and how each is worked out."""
