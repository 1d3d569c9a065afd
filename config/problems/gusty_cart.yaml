# A weak cart in a gusty wind must stop short of a wall. Training works out when it has to brake.
name: gusty_cart
states: [p, v]
inputs: [u]
disturbances: {wind: [-0.3, 0.3]}
dynamics:
  p: v
  v: u + wind
cost: 4*p^2 + v^2 + u^2
barriers:
  wall: {h: 1 - p, margin: 0.02}  # with no alpha, the safe set is computed
input_limits: {u: [-1, 1]}
domain: {p: [-6, 1.5], v: [-2.5, 3]}
starts:
  - [-5, 0]
  - [-4, 2.5]
  - [0.5, -2]
