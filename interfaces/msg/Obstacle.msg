# An ellipsoid to keep out of. Give either semi_axes or hessian.

string name          # Optional.
float64[] center     # n numbers.
float64[] semi_axes  # n lengths, along the axes of the state.
float64 angle_deg    # Turns semi_axes counter-clockwise, in the plane only.
float64[] hessian    # H, n x n and row by row. Safe is where (x - center)' H (x - center) >= 1.
