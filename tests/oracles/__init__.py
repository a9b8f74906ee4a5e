"""Independent answers to hold the engine against. Nothing here imports mpi_motor."""
