"""One ETS model as a row of floats: what the kernels exchange, and what a run stores."""

# The first three fields are the form. From SEASONS on come the initial seasonal states, in the
# order in which the series meets them. A parameter that the form lacks is NaN.
ERROR, TREND, SEASON, ALPHA, BETA, GAMMA, PHI, LEVEL, SLOPE, SEASONS = range(10)

NONE, ADDITIVE, MULTIPLICATIVE, DAMPED = range(4)
LETTERS = ("N", "A", "M", "Ad")
