"""From a user's NumPy functions to machine code, with parameters."""
