"""The simulator: a pure function of (motor, stream, duration). It knows neither MPI nor HDF5."""
