"""The constants of the default method that were set by experiment.

Each comment says what the constant guards against, and ends with the benchmark that set it:
`coverage` (how often intervals hold) or `forty` (solves for a true error, with 40 inputs). After a
change, run `python -m benchmarks coverage forty`. docs/explanation/method.md has the method.
"""

# --- Choosing the basis

# With several parameters the largest residual lies in a far corner, whose function helps few other
# points. So a step may take any point whose residual is at least this share of the largest. (forty)
LEAST_SHARE_OF_LARGEST_RESIDUAL = 0.3

# The greedy goes on until typical points are much more accurate than the tolerance, if they vary
# much less than the worst point. This limits how much, or one wild corner would keep it going
# for ever. (forty)
LEAST_EVENNESS = 0.25

# The solves spent on validation. With fewer, a residual that lives on a small set goes unseen.
# (coverage)
VALIDATION_SOLVES = 4096

# The share of the tolerance that the online error may take. The rest is left to the reference
# error, so that their sum meets the tolerance. (coverage)
ONLINE_SHARE = 0.5

# Fitting N + 1 coefficients to 4 (N + 1) rows makes the online error larger than the residual's
# standard deviation suggests, by about this factor. Without it the greedy stops early. (coverage)
FIT_INFLATION = 1.3

# --- Sizing the reference sample

# Growing a sample just until its spread looks small would stop on the samples that missed a tail.
# So sizes jump to where the half-width should be AIM times the tolerance, and are accepted at up to
# ACCEPTED times it. The check then seldom decides. (coverage)
AIM, ACCEPTED = 0.6, 0.85

# The share of the tolerance that is left for jumps which no row met. The error of those that were
# met comes on top. (coverage, on the switch)
UNSEEN_SHARE = 0.25

# A prediction from a small sample is rough, so one jump multiplies a size by at most this. (forty)
LARGEST_JUMP = 32

# Later functions grow fastest in the tails. With far fewer rows than the first function, they would
# never see the tails that its mean includes. This is the largest ratio of their rows. (coverage)
LARGEST_SIZE_RATIO = 16

# Stop on the worst validation point, but allocate rows by the sum over all of them too, with this
# weight. Otherwise functions that the worst point does not use would get no rows. (forty)
WEIGHT_OF_ALL_POINTS = 5

# The variance of a Sobol set's mean falls like rows^-rate. One far outlier makes the rate seen in a
# sample much too low, though its own effect fades with the rate 2. The rate is held within these
# limits, so that no jump chases an outlier. (forty)
SOBOL_RATES = 1.8, 2.5

# --- Polynomial control variates

# Polynomials give a bounded function the tails of a normal input, which can do harm. They are used
# only where they leave less than this share of the variance. (forty)
POLYNOMIAL_GAIN = 0.8

# Higher degrees in unbounded inputs would leave an error that lies in the far tails, where an
# interval cannot see it. These limit the degree in one such input, and in all together. (coverage)
HERMITE_DEGREE, HERMITE_TOTAL_DEGREE = 2, 3

# --- Intervals

# The replicates of a skewed output err low more often than high, and Student's interval then holds
# the mean too seldom. Edgeworth's series widens it by a multiple of skewness^2 / replicates. A
# sample that missed the tail also understates its skewness, so the multiple is larger than the
# series gives. (coverage, on lognormal outputs)
SKEW_WIDENING = 10.0

# A sample that missed the tail has replicates that hardly look skewed. So the widening is at least
# this multiple of the skewness of the function's own values, on up to SKEWNESS_ROWS rows.
# (coverage, on the two lognormals)
WIDENING_PER_SKEWNESS, SKEWNESS_ROWS = 0.2, 2048

# The replicates' spread is a little too small even without skewness. They share the polynomials'
# fit, and a sample is more likely to be accepted if its spread came out small. (coverage)
LEAST_WIDENING = 0.15

# A very skewed sample has met the tail, and its spread is ample already. This limits the widening,
# as a share of the half-width. (coverage)
LARGEST_WIDENING = 0.65

# A query's few rows can miss a residual that lives on a small set. So the residual is taken to be
# at least that at so many of the nearest validation points, which saw more rows. (coverage, on
# sqrt)
FLOOR_NEIGHBOURS = 8

# If nearly all of a query's values are equal, the others are too few to show the fit's error. Rows
# are added until this many differ. (coverage, on the kinked output)
LEAST_DIFFERING_ROWS = 24
