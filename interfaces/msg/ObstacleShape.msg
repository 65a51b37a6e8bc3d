# The answer for one obstacle, or for several in contact that were merged into one.

string name
uint32[] members  # Its indices in the request's obstacles.
bool success      # Whether this hessian leaves no deadlock on this barrier.

# On success: unchanged, compatibilized or reshaped.
# Otherwise: none_exists, none_found, stopped or unsupported.
string verdict
string reason  # The verdict explained, where there is something to explain.

float64[] hessian  # The CLF's, n x n and row by row. The reference, where none was found.
float64 distance   # Of hessian from the reference, in the Frobenius norm.
Obstacle barrier   # What to keep out of, by its center and hessian.
bool enlarged      # Whether that is larger than the obstacle as it was given.

Equilibrium[] equilibria            # On the barrier, under hessian.
Equilibrium[] reference_equilibria  # On the barrier, under the reference.
