<!-- The two-wheeled base, behind the discs of `pocket`. -->
<mujoco model="base">
  <include file="two_wheels.xml"/>
  <worldbody>
    <geom name="obstacle_upper" class="ghost" type="cylinder" pos="2 0.55 0.2" size="0.7 0.2"/>
    <geom name="obstacle_lower" class="ghost" type="cylinder" pos="2 -0.55 0.2" size="0.7 0.2"/>
    <site name="goal" pos="0 0 0"/>
  </worldbody>
</mujoco>
