"""The twist, the footprint, and a motion model for each kind of base."""
