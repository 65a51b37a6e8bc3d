"""Closed-loop runs, their outcomes, and sweeps of many starts."""
