"""Facts about expressions that hold at every state, and not only at sampled ones.

`identities` proves that an expression is zero, by exact algebra. `intervals` bounds an expression
over boxes of states, and `branch_and_bound` uses those bounds to prove inequalities.
"""
