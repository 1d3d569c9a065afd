# A cup of three discs that opens away from the goal: a robot inside must first back out.
states: [x, y]
inputs: [u, v]
dynamics: {x: u, y: v}
goal: {x: 12, y: -30}
cost: 0.02*((x-12)^2 + (y+30)^2) + u^2 + v^2
barriers:
  a: {h: (x-12)^2 + (y+10)^2 - 36, alpha: 1}
  b: {h: (x-20)^2 + (y+4)^2 - 25, alpha: 1}
  c: {h: (x-4)^2 + (y+4)^2 - 25, alpha: 1}
input_limits: {u: [-2, 2], v: [-2, 2]}
domain: {x: [-10, 34], y: [-35, 15]}
starts: [[12, -2], [12, 12], [15, 5], [0, 10]]
