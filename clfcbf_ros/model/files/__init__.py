"""Scenario files, and the one declaration of each setting in them."""
