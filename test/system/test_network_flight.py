"""A saved network policy, exported to C, flies a quadrotor of four rotors in MuJoCo."""

import numpy as np
import pytest
from compiled import Compiled
from samples import DATA
from scipy.spatial.transform import Rotation

from sgsa_ros import load_policy

mujoco = pytest.importorskip("mujoco")

BALL, RADIUS = np.array([1.3, 0.9, 0.3]), 0.7
ARM, DRAG = 0.15, 0.02  # a rotor's offset, and its torque for each newton, in m
ROTORS = [(ARM, 0, DRAG), (0, ARM, -DRAG), (-ARM, 0, DRAG), (0, -ARM, -DRAG)]
MOTORS = "".join(
    f'<motor site="hub" gear="0 0 1 {y} {-x} {drag}" ctrlrange="0 8"/>' for x, y, drag in ROTORS
)
MODEL = f"""
<mujoco>
  <option timestep="0.002" integrator="RK4" density="1.2" viscosity="1.8e-5"/>
  <worldbody>
    <body>
      <freejoint/>
      <inertial pos="0 0 0" mass="1" diaginertia="0.01 0.01 0.0199"/>
      <site name="hub"/>
    </body>
  </worldbody>
  <actuator>{MOTORS}</actuator>
</mujoco>
"""


def test_the_exported_law_flies_past_the_ball(tmp_path):
    policy = load_policy(DATA / "v2" / "quadrotor_ball.h5")
    law, model = Compiled(policy, tmp_path), mujoco.MjModel.from_xml_string(MODEL)
    mixer = np.linalg.inv([[1, y, -x, drag] for x, y, drag in ROTORS]).T
    for start in policy.problem.starts:
        data, path = mujoco.MjData(model), []
        data.qpos[:3], data.qvel[:3] = start[:3], start[3:6]
        data.qpos[3:] = np.roll(Rotation.from_euler("xyz", start[6:9]).as_quat(), 1)
        for _ in range(1500):  # six seconds, at 250 Hz
            angles = Rotation.from_quat(np.roll(data.qpos[3:], -1)).as_euler("xyz")
            x = np.r_[data.qpos[:3], data.qvel[:3], angles, data.qvel[3:]]
            status, u, *_ = law("step", x)
            assert not status & (1 + 8) and np.abs(u - policy(x)).max() < 1e-9
            data.ctrl[:] = mixer @ u
            mujoco.mj_step(model, data, 2)
            path.append(data.qpos[:3].copy())
        straight = np.linspace(0, 1)[:, None] * start[:3]
        assert np.linalg.norm(straight - BALL, axis=1).min() < RADIUS
        assert np.linalg.norm(np.array(path) - BALL, axis=1).min() > RADIUS
        assert np.linalg.norm(path[-1]) < 0.02
