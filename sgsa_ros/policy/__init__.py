"""The basis, the safe law, the HDF5 file and the C export."""

from sgsa_ros.policy.policy import Policy, Step, load_policy

__all__ = ["Policy", "Step", "load_policy"]
