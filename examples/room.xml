<!-- The two-wheeled base in the rooms of config/maps/room.yaml, whose walls mujoco_robot.py adds.
     The bin is not on the map. The base begins at the goal of the problem `room`. -->
<mujoco model="room">
  <include file="two_wheels.xml"/>
  <worldbody>
    <geom name="obstacle_bin" class="ghost" type="box" group="1" pos="2.2 5 0.2" size="0.15 0.25 0.2"/>
    <site name="goal" type="box" pos="0.7 5 0" size="0.15 0.15 0.001"/>
  </worldbody>
  <keyframe>
    <key qpos="7 1 0.033  1 0 0 0  0 0"/>
  </keyframe>
</mujoco>
