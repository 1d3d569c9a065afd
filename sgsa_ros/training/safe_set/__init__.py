"""Computes each barrier that has no `alpha`: the states from which h ≥ 0 can be kept for ever.

`plan` says over which states and inputs. `closed_form` derives a set where it can. `tabulated`
solves the `game` on a grid, and shrinks its set until it is proved invariant. `sets` chooses
between the two, and draws the set inwards until adversarial runs of the law stay safe.
"""

from sgsa_ros.training.safe_set.sets import with_safe_sets

__all__ = ["with_safe_sets"]
