"""`guaranteed` never rests on sampled states. The problems here hide a fault between samples."""

import math
import warnings

import numpy as np
import pytest
import yaml
from compiled import Compiled, status_of
from samples import CART, DATA, PLANE, WALL, any_policy, lqr, problem, wall

from sgsa_ros import SgsaError, load_policy, load_problem, train
from sgsa_ros.errors import DefectWarning, ResultError, TrainingWarning
from sgsa_ros.training.safe_set import with_safe_sets
from sgsa_ros.training.safe_set.settings import Settings

FAULTS = DATA / "faults"
COARSE = Settings(cells=(400, 200, 40, 16), adversarial_runs=32)
BUMP = "max(0, 1 - 1000*abs({}))"  # 1 at zero, and 0 from a thousandth away


def fault(name, **changes):
    return problem(yaml.safe_load((FAULTS / f"{name}.yaml").read_text()), **changes)


def reloaded(policy, folder):
    policy.save(folder / "policy.h5")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return load_policy(folder / "policy.h5")


def test_a_disturbance_that_acts_only_between_the_samples_is_in_the_constraint(tmp_path):
    policy = lqr(fault("dropped_disturbance"))
    for each in policy, reloaded(policy, tmp_path):
        assert each.filter([1.0], [0.0]).u == pytest.approx([-1])
    assert b"version 3" in (tmp_path / "policy.h5").read_bytes()[:40]


@pytest.mark.parametrize("name", ["v", "p"])
def test_so_is_one_that_acts_only_at_other_values_of_a_parameter(name):
    file = {"parameters": {"k": 1}, "disturbances": {"d": [-1, 1]}}
    dynamics = CART["dynamics"] | {name: CART["dynamics"][name] + " + max(0, k - 10)*d"}
    policy = lqr(problem(CART, **file, dynamics=dynamics))
    calm, windy = (policy.filter([0, 0], [9], {"k": k}).u[0] for k in (1, 11))
    assert calm == pytest.approx(4) and windy == pytest.approx(3 if name == "v" else 0)


def test_an_input_that_acts_only_between_the_samples_sets_the_relative_degree():
    near = "(sqrt((1e-6 - (p - 0.5)^2)^2) + 1e-6 - (p - 0.5)^2)"  # with no abs to give it away
    assert problem(CART, dynamics=[f"v + u*{near}", "u"]).barrier_functions[0].degree == 1


def test_dynamics_that_are_affine_only_at_the_samples_are_refused():
    with pytest.raises(SgsaError, match="dynamics.x: is not affine"):
        problem(WALL, dynamics=[f"u + u^2*{BUMP.format('x - 0.9')}"])


def test_a_barrier_that_is_periodic_only_at_the_samples_is_refused():
    near = "(sqrt((1e-6 - (x - 3.141)^2)^2) + 1e-6 - (x - 3.141)^2)"
    file = {"angles": ["x"], "domain": {"x": ["-pi", "pi"]}}
    with pytest.raises(SgsaError, match="barriers.wall.h: is not periodic"):
        problem(WALL, **file, barriers=wall(f"cos(x) + 0.5 + 1e6*{near}"))


BEARING, AWAY = "atan2(y, x + 1)", "(x + 1)^2 + y^2 - 0.1"


@pytest.mark.parametrize(
    ("hs", "cause"),
    [
        ([f"0.5 - {BEARING}", AWAY], "passes ±π"),
        ([f"0.5 - {BEARING}", f"0.5 + {BEARING}"], "both arguments"),
        ([f"0.5 - {BEARING}", f"0.5 + {BEARING}", AWAY], ""),
        ([f"cos({BEARING} - x) - 0.5", AWAY], ""),
        (["2 + 1/(x + 1)"], "denominator"),
        (["2 + 1/(x + 100)"], "denominator"),
        (["2 + 1/(x + 1)", "x + 0.9"], ""),
        (["3 - tan(x)"], "denominator"),
        (["(x + 1)/sqrt((x + 1)^2 + y^2) - 0.5"], "denominator"),
        (["1 - 0.1/((x + 1)^2 + y^2)"], ""),
        (["1/((x + 1)^2 + y^2) - 0.1"], ""),
    ],
)
def test_a_barrier_that_can_jump_below_zero_guarantees_nothing(hs, cause):
    barriers = {f"b{i}": {"h": h, "alpha": 1} for i, h in enumerate(hs)}
    policy = lqr(problem(PLANE, barriers=barriers))
    assert cause in policy.problem.no_guarantee and policy.step([0, 0]).guaranteed == (not cause)


@pytest.mark.parametrize(
    ("h", "jumps"),
    [
        ("1 - sqrt((p - 0.2)^2)", True),
        ("0.5 - acos(cos(p - 0.1))", True),
        ("sqrt((p - k)^2) - 0.5", False),
    ],
)
def test_so_does_one_whose_rate_can_jump(h, jumps):
    moving = {"k": {"default": 3, "rate": -1}}
    assert bool(problem(CART, parameters=moving, barriers=wall(h)).no_guarantee) == jumps


def test_training_warns_of_a_policy_that_guarantees_nothing_and_older_releases_refuse_it():
    system = problem(PLANE, barriers=wall("1 - atan2(y, x + 1)"))
    with pytest.warns(TrainingWarning) as caught:
        policy = train(system, "min-norm")
    assert any("no state is guaranteed" in str(warning.message) for warning in caught)
    assert policy.problem.format_needed == 3


@pytest.mark.parametrize("angle", ["atan2(sin(x), cos(x))", "2*atan(sin(x)/(1 + cos(x)))"])
def test_a_jump_on_an_angles_seam_is_found(angle):
    file = {key: value for key, value in WALL.items() if key != "domain"}
    assert problem(file, angles=["x"], barriers=wall(f"1 - {angle}")).no_guarantee


def test_so_is_one_that_a_moving_parameter_brings_later():
    moving = {"oy": {"default": 30, "rate": -1}}
    assert problem(PLANE, parameters=moving, barriers=wall("atan2(oy, -3 - x) - 1")).no_guarantee


def test_true_identities_still_count_as_zero():
    one = "(sin(p)^2 + cos(p)^2)"
    dynamics = [f"v + (u + d)*({one} - 1)", f"u*{one} + u^2*({one} - 1)"]
    system = problem(CART, dynamics=dynamics, disturbances={"d": [-1, 1]})
    assert system.barrier_functions[0].degree == 2 and system.format_needed == 2


@pytest.mark.parametrize(
    ("name", "x", "cause"),
    [
        ("dropped_disturbance", [0.999], "barriers.wall: a disturbance"),
        ("small_obstacle", [3.04, 1.07], "barriers.post: its computed safe set"),
    ],
)
def test_a_policy_saved_with_such_a_fault_runs_as_it_did_but_guarantees_nothing(
    name, x, cause, tmp_path
):
    """Loading checks the commands against those in the file, which 7ac190e wrote."""
    with pytest.warns(DefectWarning, match=f"{cause}.*train again"):
        policy = load_policy(FAULTS / f"{name}.h5")
    assert not (policy.step(x).guaranteed or policy.step(policy.problem.goal).guaranteed)
    assert Compiled(policy, tmp_path)("step", x)[0] == status_of(policy.step(x))
    policy.save(tmp_path / "again.h5")
    with pytest.warns(DefectWarning, match=cause):
        load_policy(tmp_path / "again.h5")


@pytest.mark.slow
def test_a_saved_set_that_can_be_proved_keeps_its_guarantee():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert load_policy(DATA / "v2" / "gusty_cart.h5").step([-3, 0]).guaranteed


@pytest.mark.slow
def test_an_obstacle_that_is_too_small_is_refused():
    with pytest.raises(ResultError, match="barriers.post"):
        train(load_problem(FAULTS / "small_obstacle.yaml"), "min-norm")
    post = {"h": "1 - 0.03^2/((x - 3.03)^2 + (y - 1.07)^2)"}
    with pytest.raises(ResultError, match="barriers.post: .*cannot resolve it near x = 3.0"):
        train(fault("small_obstacle", barriers={"wall": {"h": "x + 9"}, "post": post}), "min-norm")


def test_a_drift_out_of_the_table_leaves_no_state_guaranteed():
    with pytest.raises(ResultError, match="barriers.wall: no state was found"):
        train(load_problem(FAULTS / "open_face.yaml"))


@pytest.mark.slow
def test_a_face_past_which_the_set_would_fail_is_closed():
    dynamics = {"x": "u + z", "z": "0.02*x*z"}  # z runs away only for x > 0
    system = with_safe_sets(fault("open_face", dynamics=dynamics))
    assert not system.no_guarantee
    assert system.model.in_safe_set(np.array([[-1, 0.4], [-1, 0.7]]).T).tolist() == [True, False]


@pytest.mark.slow
def test_a_set_that_cannot_be_proved_is_held_but_guarantees_nothing(tmp_path):
    """A car that cannot slow down must turn one way or the other, and no spline can say which."""
    car = {"states": ["x", "y", "a"], "inputs": ["u"], "angles": ["a"], "discount": 1}
    car |= {"dynamics": ["cos(a)", "sin(a)", "u"], "cost": "u^2", "input_limits": [[-1, 1]]}
    car |= {"domain": {"x": [-5, 5], "y": [-5, 5]}, "barriers": {"post": {"h": "x^2 + y^2 - 1"}}}
    policy = reloaded(any_policy(with_safe_sets(problem(car), settings=COARSE)), tmp_path)
    assert "could not be proved invariant" in policy.problem.notes[-1]
    step = policy.filter([-1.8, 0.1, 0], [0])
    assert step.u[0] > 0.5 and not policy.step([4, 4, 0]).guaranteed


@pytest.mark.parametrize(
    "radius", [0.1, *(pytest.param(radius, marks=pytest.mark.slow) for radius in (0.3, 0.6))]
)
def test_no_guaranteed_start_that_is_aimed_at_a_post_crosses_it(radius, tmp_path):
    h = f"sqrt((x - 2.1)^2 + (y - 0.1)^2) - {radius}"
    system = with_safe_sets(fault("computed_post", barriers={"post": {"h": h}}))
    policy, random, dt = reloaded(lqr(system), tmp_path), np.random.RandomState(0), 0.01
    assert system.model.in_safe_set(system.space.scatter(2**14).T).mean() > 0.95
    assert not policy.step([4.31 + radius - 1.4, 0.22, -1.92, -0.19]).guaranteed
    starts = []
    for way in np.exp(1j * random.uniform(0, math.tau, 12)):
        speed = random.uniform(0.5, 2)
        starts.append((2.1 + 0.1j + way * (radius + speed**2 / 3.6 + speed / 7), -speed * way))
    for p, v in starts:
        assert policy.step([p.real, p.imag, v.real, v.imag]).guaranteed
        for _ in range(200):
            push = 9 * (2.1 + 0.1j - p) / abs(2.1 + 0.1j - p)
            step = policy.filter([p.real, p.imag, v.real, v.imag], [push.real, push.imag])
            assert step.feasible and abs(p - 2.1 - 0.1j) >= radius
            p, v = p + v * dt + complex(*step.u) * dt**2 / 2, v + complex(*step.u) * dt


def random_vehicle(random):
    """A problem's text, and the same plant and h written out by hand, for a point in the plane.

    It is driven by its velocity or its acceleration. A gust acts everywhere, and another only in
    a thin ring about the disc, where no sampled state lies.
    """
    centre, radius = (
        complex(*random.uniform(1.5, 2.5, 2).round(2)),
        round(random.uniform(0.3, 1), 2),
    )
    gust, drag, gain = random.uniform([0.05, 0, 1], [0.3, 0.5, 4]).round(2)
    d = f"sqrt((x - {centre.real})^2 + (y - {centre.imag})^2)"
    wind = f"({gust} + max(0, 1 - 20*abs({d} - {radius})))"
    second_order = random.rand() < 0.5
    names = ["x", "y", "vx", "vy"][: 2 + 2 * second_order]
    pushes = [f"u{z} + {wind}*w{z}" + second_order * f" - {drag}*v{z}" for z in "xy"]
    file = {"states": names, "inputs": ["ux", "uy"], "dynamics": names[2:] + pushes}
    file |= {"cost": " + ".join(f"{z}^2" for z in [*names, "ux", "uy"])}
    file |= {"disturbances": {"wx": [-1, 1], "wy": [-1, 1]}, "domain": [[-90, 90]] * len(names)}
    file |= {"barriers": wall(f"{d} - {radius}", float(gain), margin=0.01)}
    file |= {"input_limits": [[-4, 4]] * 2}

    def rates(z, u, w):
        push = u + (gust + max(0, 1 - 20 * abs(abs(z[0] - centre) - radius))) * w
        return np.array([z[1], push - drag * z[1]] if second_order else [push])

    return file, rates, centre, radius


@pytest.mark.parametrize("seed", range(6))
def test_from_a_guaranteed_state_feasible_steps_keep_h_under_any_disturbance(seed):
    random, dt, nearest = np.random.RandomState(seed), 0.004, math.inf
    file, rates, centre, radius = random_vehicle(random)
    policy = lqr(problem(file))
    for run in range(6):
        place = centre + (radius + random.uniform(0.02, 0.4)) * np.exp(1j * random.uniform(0, 7))
        z = np.array([place, complex(*random.uniform(-0.5, 0.5, 2))][: len(file["states"]) // 2])
        if not policy.step(z.view(float)).guaranteed:
            continue
        for tick in range(600):
            inwards = (centre - z[0]) / abs(centre - z[0])
            step = policy.filter(z.view(float), [9 * inwards.real, 9 * inwards.imag])
            if not step.feasible:
                break
            if run % 2:
                w = complex(np.sign(inwards.real), np.sign(inwards.imag))
            elif tick % 50 == 0:
                w = complex(*random.uniform(-2, 2, 2).clip(-1, 1))
            u = complex(*step.u)
            z = z + dt * rates(z + dt / 2 * rates(z, u, w), u, w)
            nearest = min(nearest, abs(z[0] - centre) - radius)
    assert 0 <= nearest < 0.2
