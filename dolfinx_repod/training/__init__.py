"""The offline stages in order, shared out over MPI ranks."""
