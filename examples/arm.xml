<!-- The two-link arm of the problem `arm`, in the plane of x and y, with y upwards. The disc does not
     collide, so nothing but the controller keeps the hand out of it. The hand is a point. -->
<mujoco model="arm">
  <compiler angle="radian"/>
  <option timestep="0.001" integrator="RK4" gravity="0 -9.81 0"><flag contact="disable"/></option>
  <worldbody>
    <geom name="obstacle" type="cylinder" pos="0.7 0.55 0" size="0.1 0.02"/>
    <site name="goal" pos="0.2991 0.7692 0"/>
    <body name="upper_arm">
      <joint name="shoulder" axis="0 0 1"/>
      <geom type="capsule" fromto="0 0 0 0.5 0 0" size="0.01" mass="0"/>
      <geom type="sphere" pos="0.5 0 0" size="0.02" mass="1"/>
      <body name="forearm" pos="0.5 0 0">
        <joint name="elbow" axis="0 0 1"/>
        <geom type="capsule" fromto="0 0 0 0.5 0 0" size="0.01" mass="0"/>
        <geom name="guarded" type="sphere" pos="0.5 0 0" size="1e-6" mass="0"/>
        <inertial pos="0.5 0 0" mass="1" diaginertia="1e-4 1e-4 1e-4"/>
        <site name="tip" pos="0.5 0 0"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <motor joint="shoulder"/>
    <motor joint="elbow"/>
  </actuator>
  <keyframe><key name="start" qpos="-0.6 1.2"/></keyframe>
</mujoco>
