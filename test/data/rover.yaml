# A point mass with speed limits at the very edge of its domain, which it rides most of the way.
states: [x, y, vx, vy]
inputs: [ax, ay]
dynamics: {x: vx, y: vy, vx: ax, vy: ay}
goal: {x: 8, y: 3}
cost: 2*((x - 8)^2 + (y - 3)^2) + vx^2 + vy^2 + ax^2 + ay^2
barriers:
  rock: {h: (x - 4)^2 + (y - 2.5)^2 - 1, alpha: [3, 3]}
  east: {h: 1.2 - vx, alpha: 5}
  west: {h: 1.2 + vx, alpha: 5}
  north: {h: 1.2 - vy, alpha: 5}
  south: {h: 1.2 + vy, alpha: 5}
domain: {x: [0, 10], y: [-1, 6], vx: [-1.2, 1.2], vy: [-1.2, 1.2]}
starts: [[1, 2, 0, 0], [0.5, 1, 0.5, 0], [2, 2.6, 0, 0], [1, 0, 0, 1]]
