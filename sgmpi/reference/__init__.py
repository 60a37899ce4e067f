"""Independent answers. They share no code with the solver, so that they are a second opinion."""
