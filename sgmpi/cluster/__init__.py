"""MPI, its launchers, SLURM, the wall clock and memory limits. It knows nothing of plasmas."""
