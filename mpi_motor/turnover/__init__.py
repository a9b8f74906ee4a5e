"""Stator turnover: a master equation on the speeds and torques of finished runs."""
