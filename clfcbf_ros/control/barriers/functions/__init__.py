"""Barriers that are a user's own functions, of any relative degree."""
