"""Every numerical tolerance, in one place."""

TIED_TIMES = 1e-12
"""Times whose relative difference is below this are the same time."""

CONSTANT = 1e-12
"""A column is constant if its standard deviation is below this share of its mean."""

COLLINEAR = 1e-11
"""A column is collinear if earlier columns leave less than this share of its variance."""

CONVERGED = 1e-18
"""Newton stops at this decrement: the squared distance to the maximum, in standard errors."""

FLAT = 1e-9
"""Below this decrement, steps that no longer shrink mean rounding noise or no finite maximum."""

RUNAWAY_STEP = 1e-3
"""On a flat objective, a step this long (in standard deviations) is a run to infinity."""

ITERATIONS = 100
HALVINGS = 40

CALIBRATED = 1e-4
"""How near, in standard deviations, the mean of an auxiliary left out as collinear must come."""
