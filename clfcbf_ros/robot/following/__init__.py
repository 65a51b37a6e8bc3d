"""From a path to a desired twist: pure pursuit, CLF steering and the local planner."""
