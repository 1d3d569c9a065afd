# A puck with weak thrusters: at speed it cannot meet the barrier condition, and must turn early.
states: [x, y, vx, vy]
inputs: [ax, ay]
dynamics: {x: vx, y: vy, vx: ax, vy: ay}
cost: 4*(x^2 + y^2) + 0.2*(vx^2 + vy^2) + ax^2 + ay^2
barriers:
  disc: {h: (x - 1.3)^2 + (y - 0.2)^2 - 0.6^2, alpha: [3, 3]}
input_limits: {ax: [-1, 1], ay: [-1, 1]}
domain: {x: [-2, 5], y: [-2.5, 2.5], vx: [-2.5, 2.5], vy: [-2, 2]}
starts: [[4, 0.5, 0, 0], [4.5, 0, -0.5, 0], [3, 1, 0, 0], [3.5, 0.6, -1, 0]]
