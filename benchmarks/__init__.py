"""Measurements of speed, scaling and memory. docs/performance.md has the figures."""
