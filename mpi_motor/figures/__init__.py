"""Draws results. Reads only results files."""
