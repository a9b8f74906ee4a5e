"""Turns each kind of data file into rows of cells."""
