# An arm of seven joints under speed control, whose hand and wrist must pass a ball.
# The axes are z, y, z, y, z, y, z. The tool is off the last axis, so every joint moves the hand.
states: [q1, q2, q3, q4, q5, q6, q7]
inputs: [w1, w2, w3, w4, w5, w6, w7]
define:
  # From the hand inwards: a point in the frame before each joint. h is the hand, r the wrist.
  hx7: 0.08*cos(q7)
  hy7: 0.08*sin(q7)
  hx6: hx7*cos(q6) + 0.15*sin(q6)
  hz6: 0.4 - hx7*sin(q6) + 0.15*cos(q6)
  hx5: hx6*cos(q5) - hy7*sin(q5)
  hy5: hx6*sin(q5) + hy7*cos(q5)
  hx4: hx5*cos(q4) + hz6*sin(q4)
  hz4: 0.4 - hx5*sin(q4) + hz6*cos(q4)
  hx3: hx4*cos(q3) - hy5*sin(q3)
  hy3: hx4*sin(q3) + hy5*cos(q3)
  rx3: 0.4*sin(q4)*cos(q3)
  ry3: 0.4*sin(q4)*sin(q3)
  rz4: 0.4 + 0.4*cos(q4)
  # The ball's centre, (0.65, 0, 0.1) from the shoulder, in the frame of the upper arm.
  bx: 0.65*cos(q1)*cos(q2) - 0.1*sin(q2)
  by: -0.65*sin(q1)
  bz: 0.65*cos(q1)*sin(q2) + 0.1*cos(q2)
dynamics: {q1: w1, q2: w2, q3: w3, q4: w4, q5: w5, q6: w6, q7: w7}
goal: {q1: -0.8, q2: 0.8, q4: 1.1, q6: 0.5}
cost: >
  (q1 + 0.8)^2 + (q2 - 0.8)^2 + q3^2 + (q4 - 1.1)^2 + q5^2 + (q6 - 0.5)^2 + q7^2
  + w1^2 + w2^2 + w3^2 + w4^2 + w5^2 + w6^2 + w7^2
barriers:
  hand: {h: (hx3 - bx)^2 + (hy3 - by)^2 + (hz4 - bz)^2 - 0.25^2, alpha: 4}
  wrist: {h: (rx3 - bx)^2 + (ry3 - by)^2 + (rz4 - bz)^2 - 0.25^2, alpha: 4}
domain:
  q1: [-1.5, 1.5]
  q2: [-0.2, 1.8]
  q3: [-1, 1]
  q4: [0.1, 2.1]
  q5: [-1, 1]
  q6: [-0.5, 1.5]
  q7: [-1, 1]
starts:
  - [0.9, 0.8, 0, 1.1, 0, 0.5, 0]
  - [1.2, 1.0, 0.2, 0.9, -0.3, 0.2, 0.4]
  - [0.8, 0.6, -0.2, 1.4, 0.3, 0.8, -0.5]
  - [1.1, 1.2, 0.1, 1.2, 0.5, 0.3, 0]
  - [0.7, 0.9, 0.4, 0.8, -0.4, 0.9, 0.6]
