"""The plasma and its surroundings, worked out from the settings at every node."""
