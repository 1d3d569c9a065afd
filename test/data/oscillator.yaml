# A Van der Pol oscillator with one input, a speed limit and an end stop.
states: [p, v]
inputs: [u]
dynamics: {p: v, v: -p + (1 - p^2)*v + u}
cost: p^2 + v^2 + u^2
barriers:
  speed: {h: v + 0.5, alpha: 5*h + h^3}
  travel: {h: 2.2 - p, alpha: [4, 6]}
input_limits: {u: [-6, 6]}
domain: {p: [-2.5, 2.2], v: [-0.5, 3]}
starts: [[1.5, 1], [-2, 0], [0, 2.5], [1.9, 0]]
