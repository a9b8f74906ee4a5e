"""Recordings: which motors are filmed in which lanes, the tasks that film them, and the frames in the file."""
