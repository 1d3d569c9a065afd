<!-- A two-wheeled base of TurtleBot's size, on a floor. It is driven only through its wheels' grip.
     A scene's obstacles are ghosts, so nothing but the controller keeps the base out of them. -->
<mujoco>
  <option timestep="0.002" integrator="implicitfast" cone="elliptic"/>
  <default>
    <default class="ghost"><geom contype="0" conaffinity="0"/></default>
    <default class="wheel">
      <joint axis="0 1 0" armature="0.0005"/>
      <geom type="sphere" size="0.033" mass="0.05"/>
    </default>
    <default class="caster"><geom type="sphere" size="0.01" mass="0.01" condim="1" priority="1"/></default>
    <velocity kv="0.1" forcerange="-1 1"/>
  </default>
  <worldbody>
    <geom type="plane" size="6 6 0.1"/>
    <body name="base_link" pos="4 0.3 0.033" euler="0 0 180">
      <freejoint/>
      <geom name="guarded" class="ghost" type="cylinder" pos="0 0 0.02" size="0.15 0.03" mass="1.5"/>
      <geom class="caster" pos="0.12 0 -0.0225"/>
      <geom class="caster" pos="-0.12 0 -0.0225"/>
      <site name="tip" pos="0.1 0 0"/>
      <body pos="0 0.115 0" childclass="wheel"><joint name="left"/><geom name="left"/></body>
      <body pos="0 -0.115 0" childclass="wheel"><joint name="right"/><geom/></body>
    </body>
  </worldbody>
  <actuator>
    <velocity joint="left"/>
    <velocity joint="right"/>
  </actuator>
</mujoco>
