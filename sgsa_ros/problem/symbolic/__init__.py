"""Facts about expressions that hold at every state, and not only at sampled ones.

`identities` proves that an expression is zero, by exact algebra. `intervals` bounds an expression
over boxes of states, and `mean_value` tightens those bounds. `branch_and_bound` cuts a region into
boxes, and `inequalities` puts the three together.
"""
