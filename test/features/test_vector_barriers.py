"""A barrier of several functions acts as those would apart, and is reported as one."""

from dataclasses import dataclass

import numpy as np
import pytest
from compiled import Compiled, status_of
from samples import PLANE, lqr, problem

import sgsa_ros
from sgsa_ros.nodes.monitor.cost_accumulator import CostAccumulator
from sgsa_ros.problem.barrier_kinds import BarrierKind
from sgsa_ros.problem.reading import source
from sgsa_ros.training.safe_set import with_safe_sets

CORNER = ["1 - x", "1 - y", "1.6 - x - y"]
FLOOR = {"floor": {"h": "y + 1", "alpha": 2}}
LIMITED = {"input_limits": [[-1, 1], [-1, 1]]}


@dataclass(frozen=True)
class AllOf(BarrierKind):
    texts: list
    keys = ("all_of",)

    @classmethod
    def read(cls, entry):
        return cls(entry.values["all_of"])

    def h(self, expression):
        return list(dict.fromkeys(expression(text, "all_of") for text in self.texts))


@pytest.fixture(autouse=True)
def with_the_kind(monkeypatch):
    monkeypatch.setattr(source, "KINDS", (AllOf, *source.KINDS))


def together(texts=CORNER, **changes):
    corner = {"all_of": texts, "alpha": 2, "margin": 0.05}
    return problem(PLANE, barriers={"corner": corner, **FLOOR}, **changes)


def apart(texts=CORNER, **changes):
    sides = {f"side{i}": {"h": h, "alpha": 2, "margin": 0.05} for i, h in enumerate(texts)}
    return problem(PLANE, barriers=sides | FLOOR, **changes)


@pytest.mark.filterwarnings("ignore::sgsa_ros.errors.InfeasibleWarning")
@pytest.mark.parametrize(
    "changes",
    [
        {},
        LIMITED,
        LIMITED | {"saturation": "tanh"},
        {"texts": ["side - x", *CORNER[1:]], "parameters": {"side": 0.9}},
    ],
)
def test_the_law_is_that_of_separate_barriers_in_python_and_in_c(changes, tmp_path):
    one, several = lqr(together(**changes)), lqr(apart(**changes))
    compiled, random, seen = Compiled(one, tmp_path), np.random.RandomState(0), set()
    for x, nominal in random.uniform(-2, 2, (300, 2, 2)):
        for ours, theirs, in_c in (
            (one.step(x), several.step(x), compiled("step", x)),
            (one.filter(x, nominal), several.filter(x, nominal), compiled("filter", x, nominal)),
        ):
            assert ours.command == theirs.command and status_of(ours) == status_of(theirs)
            assert ours.h.tolist() == [theirs.h[:3].min(), theirs.h[3]]
            assert ours.active.tolist() == [theirs.active[:3].any(), theirs.active[3]]
            assert in_c[0] == status_of(ours) and in_c[3].tolist() == ours.active.tolist()
            assert np.r_[in_c[1], in_c[2]] == pytest.approx(np.r_[ours.u, ours.h], abs=1e-9)
            seen.update(np.flatnonzero(theirs.active))
        assert one(x).tolist() == several(x).tolist()
    assert seen == {0, 1, 2, 3}


def test_one_undefined_function_leaves_no_answer():
    policy = lqr(together(["1 - x", "log(y + 1.5)"]))
    with pytest.raises(sgsa_ros.SgsaError, match="undefined"):
        policy.step([0, -1.8])


@pytest.mark.parametrize(
    "texts, cause",
    [([], "is empty"), (["1 - x", "side - x"], "another number of constraints")],
)
def test_a_number_of_functions_that_would_shift_the_later_barriers_is_refused(texts, cause):
    with pytest.raises(sgsa_ros.SgsaError, match=f"barriers.corner: .*{cause}"):
        together(texts, parameters={"side": 1})


def test_runs_and_reports_give_one_h_for_it(sgsa, tmp_path):
    lqr(together(starts=[[0.9, 0.6]])).save("corner.h5")
    policy = sgsa_ros.load_policy("corner.h5")
    run = sgsa_ros.simulate(policy, [0.9, 0.6])
    assert run.h[0] == pytest.approx([0.1, 1.6]) and run.outcome == "arrived"
    result = sgsa_ros.verify(policy)
    assert result.passed and list(result.least_h_by_barrier) == ["corner", "floor"]
    assert result.least_h_by_barrier["corner"] == pytest.approx(0.05, abs=0.01)
    assert "margin 0.05; 3 constraints" in sgsa("info", "corner.h5")[1]
    assert sgsa("verify", "corner.h5", "--report", "corner.html")[0] == 0

    accounts = CostAccumulator(policy.problem)
    accounts.add_state(0.0, [0.2, 1.3], 0.0)
    assert accounts.check()[1][0] == pytest.approx([-0.3, 2.3])
    assert "least h -0.3 (corner)" in accounts.summary()


def test_without_alpha_each_function_gets_a_safe_set():
    barriers = {"corner": {"all_of": CORNER[:2]}, "floor": {"h": "y + 1"}}
    system = with_safe_sets(problem(PLANE, barriers=barriers, **LIMITED))
    policy = lqr(system)
    assert system.settled and policy.step([0.9, 0.9]).guaranteed
    assert not any(policy.step(x).guaranteed for x in ([1.01, 0], [0, 1.01], [0, -1.01]))
    assert (policy.filter([0.999, 0.999], [1, 1]).u < 0.1).all()
