"""Equilibria, their stability, and the CLF shapes that leave no deadlock."""
