"""Reading a result: its data, statistics, rates and verdicts. It starts neither MPI nor numba."""
