"""The few scales from which the tolerances of the numerics follow.

Lengths are in search coordinates, where the zone has period 1 and H varies over lengths near 1. A
tracked parameter is scaled to run from 0 to 1, so they serve for it too. Energies are shares of the
spectral width.
"""

from diracfinder.arrays import EPSILON

# The reach of a low-order expansion of H: over it, a hopping to the next cell turns by 0.2 rad.
# It bounds the steps along a curve, and a closed gap that extends farther is no point or line.
LOCAL = 0.03
# Samples of a curve are this far apart at most, so that its chords err by less than RESOLUTION.
SPACING = 0.009
# Junctions, ends of noisy lines and other features that have no sharp place are told apart to this.
RESOLUTION = 1e-3
# A root of multiplicity n is known to about the nth root of rounding. These are ten or more times
# the errors of a triple root, a double one, and a simple but ill-conditioned one.
FLAT_ERROR, DOUBLE_ERROR, SIMPLE_ERROR = 1e-5, 1e-7, 1e-9
# After a Newton step this short, the quadratic error is far below rounding.
FINAL_STEP = 1e-12

# A box reaches this far from the middle of the unit cube. A power of k then varies as fast as a
# hopping does, and what lies up to a step beyond its walls is less than half a period apart.
WALL = 0.2

# The error of an eigenvalue.
ROUNDING = 2 * EPSILON
# A gap or a singular value below this is zero: it is all that an iteration leaves of rounding.
NULL = 1e3 * EPSILON
# The default gap_tol of an exact model, which leaves room below it to test a verdict.
GAP_TOL = 1e-11
# Nodes of a curve are corrected to this, which keeps them off its neighbours. More is noise.
TIGHT = 1e-10

# One quantity is clearly above another by this factor. A verdict is firm if it survives a gap_tol
# this many times larger or smaller.
MARGIN = 10.0
# This far above gap_tol, noise and rounding hide nothing of a touching's leading order.
LEADING_ORDER = MARGIN**4
# Where a length is sought over many scales, the trials differ by this factor.
LADDER = 4.0
# Noise exceeds its typical size by less than this factor; the largest met in real fits is about 4.
NOISE_MARGIN = 5.0

# Microseconds that one measurement may take, such as a Berry phase or a Chern number.
BUDGET = 2e7
# Bounds on memory: pairs of places that are compared at once, and complex numbers that are kept.
PAIRS_AT_ONCE, MOST_NUMBERS = 100_000, 10_000_000
# No curve or loop of a sensible model needs more nodes.
MAX_NODES = 6_500
# Seeds in one round of a search that is repeated for as long as it finds something.
SEEDS_AT_ONCE = 12
# Steps of an iteration that converges only linearly, to reach rounding from anywhere in its basin;
# and of a corrector, which starts within second order of its root.
MAX_STEPS, CORRECTOR_STEPS = 70, 8
# Rounds in which what was found sends out further seeds. No real network needs as many.
MAX_ROUNDS = 200
