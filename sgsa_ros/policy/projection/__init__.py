"""The projection of one input onto the constraints, in Python and in the exported C.

The quadratic program
---------------------
    minimise  ½ (u − ū)ᵀR (u − ū)    subject to  aᵢ·u + bᵢ ≥ 0  for i = 0, ..., k − 1

u is the input, of length m, and R is the cost's Hessian in u. ū is the policy's unconstrained
input, or the filter's nominal one. The first `soft` constraints are the barriers. The rest are
hard: they are the input limits, and any that a laser adds.

With R⁻¹ = T Tᵀ and u = ū + T d, the program asks for the shortest step d with nᵢ·d + sᵢ ≥ 0.
We call nᵢ = Tᵀaᵢ the constraint's *normal*, and sᵢ = aᵢ·ū + bᵢ its *slack*. A negative slack,
with its sign changed, is a *gap*. A constraint is *active* if its multiplier is positive.

The order
---------
1. `closed_form.py`: if ū meets every constraint, it is the answer. Otherwise the law tries one
   active constraint, and then pairs, in straight-line code. Nearly every step ends here.
2. `active_set.py`: Goldfarb and Idnani's dual active-set method solves whatever is left.
   Before it runs, `noise.py` removes the entries of a that are only rounding noise.
3. `checked.py`: its answer is tested against the constraints themselves, and corrected if rounding
   has spoilt it. A step is called feasible only if it passes this test, as those of 1 must too.

Under `saturation: tanh` the cost is not quadratic. `saturation.py` then finds the optimum first,
and that goes through the same three stages as ū, so safety does not depend on it.

A conflict
----------
If no input meets every constraint, the hard ones still hold and the barriers are relaxed. A
barrier's violation is measured as a distance in d, so that the scale of its h does not matter, and
is divided by its `relaxation_weight`. The largest of these ratios is made as small as it can be.
The barriers that force that value are fixed at it, and the others are then treated in the same way.
Among the inputs that remain, the answer is the nearest to ū, and it is reported as infeasible.

Writing in this package
-----------------------
`closed_form.py` writes source. What that source calls, in the other files, is both run as Python
and translated into C, so it keeps to the subset that `codegen/translate.py` describes. A matrix is
a flat list, row after row, and a function returns an array by filling a list that it is given. In
C these functions share one namespace with each other and with the simulation kernel.
"""
