"""The collision operators, one in each module. `operator` says what they have in common."""
