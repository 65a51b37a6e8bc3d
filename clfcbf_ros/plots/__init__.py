"""Figures. Each `plot_` function returns a matplotlib Figure and touches no pyplot state."""
