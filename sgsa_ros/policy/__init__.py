"""A trained controller: from a value function V to a safe input, in Python and in C.

`value.py` is V, as a sum of the `bases`. `algebra.py` states the law in symbols. `codegen` writes
it as source for one state, with the `projection` onto the constraints. `policy.py` runs that source
and answers with a `Step`. `storage.py` is the policy file, and `loading.py` opens one.
"""

from sgsa_ros.policy.loading import load_policy
from sgsa_ros.policy.policy import Policy
from sgsa_ros.policy.step import Step

__all__ = ["Policy", "Step", "load_policy"]
