"""One ARIMA model as a row of floats: what the kernels exchange, and what a run stores."""

# The fixed fields. After them come the ARMA coefficients, packed in the order ar, ma, sar, sma
# and padded to a common width, then the constant's mean, then one coefficient per regressor.
# A coefficient that the model lacks is NaN.
PROBLEM = 0
SCORE = 1  # the information criterion; infinite for a rejected candidate
D = 2
SEASONAL_D = 3
P = 4
Q = 5
SEASONAL_P = 6
SEASONAL_Q = 7
CONSTANT = 8
ARMA = 9

GRID_FIELDS = 5  # a candidate is the fields from P to CONSTANT

# Values of PROBLEM
FITTED = 0
UNUSED = 1
TOO_SHORT = 2
NO_LIKELIHOOD = 3
