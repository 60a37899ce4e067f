"""Writing results and checkpoints."""
