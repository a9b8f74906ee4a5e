"""Solves a motor's chain of slow states, on the speeds and torques of finished runs."""
