"""Predictive safety: a verified plan to rest or to an orbit, and the search for a goal."""
