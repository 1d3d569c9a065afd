"""The bits of the status that the law returns, in Python and in C."""

INFEASIBLE, OUT_OF_DOMAIN, NOT_GUARANTEED, INVALID, OUT_OF_RANGE = 1, 2, 4, 8, 16
