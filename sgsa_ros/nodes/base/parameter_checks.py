"""From the values that the user gave to a node's `Settings`.

There are two steps, because one of the values names the policy, and the rest depend on its problem.
`role` is the node's name, such as sgsa_controller. Both steps raise `SgsaError` for a bad value.
"""

from __future__ import annotations

import difflib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from sgsa_ros.errors import SgsaError
from sgsa_ros.nodes.base.parameters import SPECS, specs_of
from sgsa_ros.nodes.base.settings import FEEDS, VALUES, Settings
from sgsa_ros.nodes.base.spec import Spec

if TYPE_CHECKING:
    from sgsa_ros.problem import Problem


def check_given(role: str, given: Mapping[str, Any]) -> Settings:
    """Check the values that the user gave to `role`, but for those that need the problem."""
    later = _needing_the_problem(given)
    checked = _checked(role, SPECS[role], {k: v for k, v in given.items() if k not in later})
    if given.get("policy", "") == "":
        raise SgsaError("the parameter 'policy' is required: --ros-args -p policy:=POLICY.h5")
    return checked | later


def with_defaults(role: str, given: Settings, problem: Problem) -> Settings:
    """Check the rest of them, and complete them with the defaults for this problem."""
    specs = specs_of(role, given, problem)
    settings = given | _checked(role, specs, _needing_the_problem(given))
    for spec in specs:
        if spec.name not in settings:
            default = spec.default
            settings[spec.name] = default(problem, settings) if callable(default) else default
    return settings


def _needing_the_problem(given: Mapping[str, Any]) -> Settings:
    return {name: value for name, value in given.items() if name.startswith((VALUES, FEEDS))}


def _checked(role: str, known: Sequence[Spec], given: Mapping[str, Any]) -> Settings:
    specs = {spec.name: spec for spec in known}
    for name in sorted(given.keys() - specs.keys()):
        near = difflib.get_close_matches(name, [*specs, "use_sim_time"], n=1)
        hint = f"did you mean '{near[0]}'?" if near else "it takes " + ", ".join(specs)
        raise SgsaError(f"{role} has no parameter '{name}': {hint}")
    return {name: specs[name].check(value) for name, value in given.items()}
