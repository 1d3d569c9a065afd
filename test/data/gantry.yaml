# A velocity-controlled gantry that must go over or round a wide pillar, above a floor.
states: [x, y, z]
inputs: [u, v, w]
dynamics: {x: u, y: v, z: w}
goal: {x: 10, y: 5, z: 2}
cost: (x - 10)^2 + (y - 5)^2 + (z - 2)^2 + 9*(u^2 + v^2) + 20*w^2
barriers:
  pillar: {h: ((x - 5)/1.2)^2 + ((y - 5)/2)^2 + ((z - 1)/3)^2 - 1, alpha: 2}
  floor: {h: z, alpha: 2, margin: 0.2}
input_limits: {u: [-2, 2], v: [-2, 2], w: [-1, 1]}
domain: {x: [0, 12], y: [0, 10], z: [0, 6]}
starts: [[1, 5, 1], [2, 4.5, 3], [0.5, 6, 0.5], [3, 5.2, 2]]
