"""Puts the sweep, the ranks and the files together into jobs."""
