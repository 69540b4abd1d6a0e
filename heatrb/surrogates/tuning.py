"""The constants of the surrogates. `python -m benchmarks surrogate-coverage bundled` tests them."""

# A surrogate is enriched until its error is this share of the tolerance...
AIM = 0.25
# ...and this share of the output's standard deviation, which the other statistics are judged by.
AIM_OF_SPREAD = 0.005
# Enriching that has become slow ends at this share of the tolerance.
ACCEPTED = 0.5
# Up to this share it answers alone, since sampling it still fits into the rest.
MEETS = 0.85
# Dear solves end at this share of the standard deviation, once the tolerance is met.
ACCEPTED_OF_SPREAD = 0.02

# Below this many multiplications a solve, the calls around a reduced solve cost as much as it
# saves.
LEAST_COST = 6e5
# A reduced solve may cost this share of a full one...
MOST_COST = 0.3
# ...but a control variate, which leaves the queries to full solves, must be cheaper, and this close
# in standard deviations.
CONTROL_COST, CONTROL_ERROR = 0.125, 0.1
# With fewer solves left in the budget than this, neither the plain method nor a control variate
# fits.
LEAST_FOR_SAMPLING = 20_000

# The rows with the largest residuals are about one in a hundred, and err far more than the others.
# They count as if a sixteenth of all rows erred so, which this is the root of.
WEIGHT_OF_WORST_ROWS = 0.25

# Under a tiny budget, the whole basis may be little better than half of it. So the change between
# the two counts this many times.
WEIGHT_OF_HALF = 3.0

# An interpolation error that leaves no use even as a control variate.
ROUGH = 1e-2
