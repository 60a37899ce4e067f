"""Open runs, in which each node keeps a population of its own. Start at `leapfrog`."""
