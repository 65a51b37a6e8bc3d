"""The QP and its solvers, the shape law, and the controller that joins them."""
