# A balanced pole whose cart must keep to a short track and a speed limit: one input, four states.
states: [p, a, v, w]
inputs: [force]
define:
  push: (force + 0.2*sin(a)*(0.5*w^2 - 9.81*cos(a)))/(1 + 0.2*sin(a)^2)
dynamics: {p: v, a: w, v: push, w: (9.81*sin(a) - push*cos(a))/0.5}
cost: 10*p^2 + 10*a^2 + v^2 + w^2 + 0.5*force^2
barriers:
  lean_left: {h: 0.1 + a, alpha: [10, 10]}
  lean_right: {h: 0.1 - a, alpha: [10, 10]}
domain: {p: [-1.5, 1.5], a: [-0.1, 0.1], v: [-1.5, 1.5], w: [-1, 1]}
starts: [[1.2, 0, 0, 0], [-1, 0.05, -0.5, 0], [0.5, 0, 0.8, 0], [1, -0.05, 0, 0.1]]
