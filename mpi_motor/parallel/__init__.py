"""Hands tasks to MPI ranks, and stops them together. Knows no physics."""
