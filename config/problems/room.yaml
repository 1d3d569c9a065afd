# A differential-drive base that cannot reverse finds its way across two furnished rooms.
name: room
states: [x, y, heading]
inputs: [v, w]
angles: [heading]
dynamics:
  x: v*cos(heading)
  y: v*sin(heading)
  heading: w
parameters: {gx: 7.0, gy: 1.0}
goal: {x: gx, y: gy}
tolerance: {x: 0.15, y: 0.15}
cost: 1 + 2*v^2 + 0.2*w^2
barriers:
  walls: {map: ../maps/room.yaml, at: [x, y], radius: 0.15, alpha: 4, margin: 0.1}
input_limits: {v: [0, 0.8], w: [-1.5, 1.5]}
starts:
  - [1.0, 1.0, 0.0]
  - [0.7, 5.0, 3.0]
  - [7.2, 5.2, -1.5]
