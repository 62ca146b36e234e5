"""The hardware that jobs run on: what it has, what they need of it, MPI ranks, and locks."""
