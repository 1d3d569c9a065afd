"""A policy that was saved before its problem's fault was known."""

import math
import warnings

import pytest
from samples import DATA

from sgsa_ros import load_policy
from sgsa_ros.errors import DefectWarning


def test_it_loads_with_a_warning_and_gives_the_same_commands():
    with pytest.warns(DefectWarning, match=r"alpha_not_zero\.h5.*barriers\.b\.alpha.*train again"):
        policy = load_policy(DATA / "faults" / "alpha_not_zero.h5")
    commands = [policy.filter([x], [9]).command[0] for x in (3, 4, 5)]
    assert commands == pytest.approx([math.e, 1, -math.e], rel=1e-9)
    assert policy([1.5]) == pytest.approx([-1.5], rel=1e-9)


def test_a_sound_policy_loads_in_silence():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        load_policy(DATA / "v1" / "pocket.h5")
    assert not caught
