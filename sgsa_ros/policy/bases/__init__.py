"""The families of functions that V is a sum of. A new one is one file, and one entry in `KINDS`."""

from sgsa_ros.policy.bases.base import Basis
from sgsa_ros.policy.bases.network import Network
from sgsa_ros.policy.bases.polynomial import Polynomial
from sgsa_ros.policy.bases.route import Route
from sgsa_ros.policy.bases.spline import Spline

KINDS: tuple[type[Basis], ...] = (Polynomial, Spline, Network, Route)
