# A point on an obstacle's boundary at which the closed loop is at rest.

float64[] point
float64 multiplier  # Lambda, the barrier's.
float64 rate        # The fastest growth of a deviation along the boundary (1/s).
string verdict      # stable, unstable or marginal.
bool deadlock       # True unless it is known to be unstable.
uint32 dimension    # Above 0, the point stands for a whole ring or more.
