<!-- The two-wheeled base, behind the pillar of `unicycle`. That problem keeps the axle 0.6 m from
     the pillar's middle: 0.45 m of pillar, and 0.15 m of base. The site is the goal set. -->
<mujoco model="unicycle">
  <include file="two_wheels.xml"/>
  <worldbody>
    <geom name="obstacle_pillar" class="ghost" type="cylinder" pos="1.5 0.2 0.2" size="0.45 0.2"/>
    <site name="goal" type="box" pos="0 0 0" size="0.15 0.15 0.001"/>
  </worldbody>
  <keyframe>
    <key qpos="3.2 0.4 0.033  0.070737 0 0 0.997495  0 0"/>  <!-- a heading of 3 rad -->
  </keyframe>
</mujoco>
