"""Every numerical tolerance, in one place."""

TIED_TIMES = 1e-12
"""Times whose relative difference is below this are the same time."""

CONSTANT = 1e-12
"""A column is constant if its standard deviation is below this share of its mean."""

COLLINEAR = 1e-11
"""Columns are collinear if a combination of them keeps less than this share of their variance."""

CANCELLED = 1e-12
"""A variance that is negative by less than this share of the terms summed in it is 0."""

CONVERGED = 1e-18
"""Newton stops at this decrement: the squared distance to the maximum, in standard errors."""

FLAT = 1e-9
"""Below this decrement, steps that no longer shrink mean rounding noise or no finite maximum."""

FLAT_SHARE = 1e-13
"""With huge weights rounding noise exceeds FLAT, and this share of the information replaces it."""

RUNAWAY_STEP = 1e-3
"""On a flat objective, a step that moves a linear predictor this far is a run to infinity."""

SAME_STEP = 0.02
"""Successive steps that differ by less than this share of their length are a steady run."""

COLLAPSED = 1e-8
"""A direction has no finite maximum if it keeps less than this share of its first curvature."""

COLLAPSED_BESIDE_RUNAWAY = 1e-3
"""The same once a run to infinity has been seen, since the solver stops that run early."""

ITERATIONS = 100
HALVINGS = 40
QUASI_STEPS = 15

CALIBRATED = 1e-4
"""How near, in standard deviations, the mean of an auxiliary left out as collinear must come."""

PERFECT = 1e-8
"""An imputation model that leaves less than this share of the deviance has reached its limit."""

ON_CALIPER = 2.0**-23
"""A value this near a caliper's edge, relatively, is on it: Stata stores single precision."""

SAME_COPIES = 1e-6
"""Imputed copies that add less than this share to a variance leave a joint test chi-square."""

SAME_WEIGHT = 1e-6
"""Weights this near, relatively, are the same: they may have been stored in single precision."""

REACHED = 1e-11
"""A running total of weights this near a quantile's share, relatively, has reached it."""

CENTRED = 0.05
"""A term whose mean is within this share of its standard deviation of 0 counts as centred."""
