"""The compiler layer, and its cache of machine code."""
