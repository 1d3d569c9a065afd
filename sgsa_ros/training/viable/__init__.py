"""Computes each barrier that has no `alpha`: the states from which h ≥ 0 can be kept for ever.

`plan` says over which states and inputs, `game` solves for the set on a grid, and `sets` draws it
inwards until hostile runs of the law stay safe.
"""

from sgsa_ros.training.viable.sets import with_viable_sets

__all__ = ["with_viable_sets"]
