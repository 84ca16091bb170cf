"""The solver's policies for the lattice and the continuous model, and the tables they read."""
