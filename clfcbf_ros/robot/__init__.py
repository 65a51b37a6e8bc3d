"""A mobile robot: sensor readings in, velocity commands out."""
