"""The stages of a training: march, register, mesh, solve, compress, hyper-reduce, validate."""
