# A planar drone carries a load on a rope over a mast, which the load must clear too: eight states.
states: [x, z, tilt, swing, vx, vz, w, ws]
inputs: [thrust, torque]
define: {g: 9.81, l: 0.6, m: 0.25, along: thrust*cos(tilt - swing), pull: m/(1 + m)*(along + l*ws^2)}
dynamics:
  x: vx
  z: vz
  tilt: w
  swing: ws
  vx: pull*sin(swing) - thrust*sin(tilt)
  vz: thrust*cos(tilt) - pull*cos(swing) - g
  w: 10*torque
  ws: thrust*sin(tilt - swing)/l
cost: >
  2*(x^2 + z^2) + vx^2 + vz^2 + 4*(tilt^2 + swing^2) + 0.2*(w^2 + ws^2)
  + 0.3*(thrust - goal(thrust))^2 + torque^2
barriers:
  mast: {h: (x + l*sin(swing) - 1.5)^2 + (z - l*cos(swing) + 1)^2 - 0.7^2, alpha: 4}
input_limits: {thrust: [2, 25], torque: [-3, 3]}
domain:
  {x: [-1, 3.5], z: [-1, 1.5], tilt: [-0.5, 0.5], swing: [-0.5, 0.5], vx: [-2, 2], vz: [-1.5, 1.5],
   w: [-2, 2], ws: [-1.5, 1.5]}
starts:
  - [3, 0, 0, 0, 0, 0, 0, 0]
  - [2.8, -0.3, 0, 0.1, 0, 0, 0, 0]
  - [3.2, 0.2, 0.1, 0, -0.3, 0, 0, 0.2]
  - [2.6, -0.2, 0, -0.1, 0.2, 0.1, 0, 0]
