"""The bits of the status that the law returns, in Python and in C. It is 0 in normal running."""

INFEASIBLE = 1  # no input meets every barrier
OUT_OF_DOMAIN = 2  # the state is outside the box in which V was trained
NOT_GUARANTEED = 4  # the state is outside the set that the barriers keep invariant
INVALID = 8  # there is no answer, as for a NaN; this bit always comes alone
OUT_OF_RANGE = 16  # V was not trained for these parameters
