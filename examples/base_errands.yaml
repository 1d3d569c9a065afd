# A base whose goal comes from RViz, and which gives way to one tracked person.
# The state is the look-ahead point. Give each node two parameter files, with `--params-file`:
# config/base.yaml, and then base_errands.params.yaml.
name: base_errands
states: [x, y]
inputs: [vx, vy]
parameters:
  gx: 0
  gy: 0
  ox: {default: 10, rate: ovx}
  oy: {default: 10, rate: ovy}
  ovx: 0
  ovy: 0
dynamics: {x: vx, y: vy}
goal: {x: gx, y: gy}
cost: (x - gx)^2 + (y - gy)^2 + vx^2 + vy^2
barriers:
  person:
    h: sqrt((x - ox)^2 + (y - oy)^2) - (0.3 + 0.15 + 0.1)  # its radius, the base's, `look_ahead`
    margin: 0.05
    alpha: 1
domain: {x: [-5, 5], y: [-5, 5]}
