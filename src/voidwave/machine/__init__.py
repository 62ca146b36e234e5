"""The hardware that jobs run on: its memory, cores and GPUs, MPI ranks, and locks."""
