"""A small compiler for code that runs on many replicas side by side. It knows no motor."""

LANES = 32
"""Replicas that are simulated together, whatever the processor."""
