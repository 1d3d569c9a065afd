# The shipped problem `pocket`, for a base that has a size. The state is the look-ahead point.
name: base_pocket
states: [x, y]
inputs: [vx, vy]
dynamics:
  x: vx
  y: vy
cost: x^2 + y^2 + vx^2 + vy^2
define:
  # The disc's radius, the base's, and `look_ahead`. So h < 0 means that the base may touch.
  reach: 0.7 + 0.15 + 0.1
  allowance: 0.02  # for wheel slip and lag
barriers:
  upper:
    h: (x - 2)^2 + (y - 0.55)^2 - reach^2
    margin: (reach + allowance)^2 - reach^2
    alpha: 2
  lower:
    h: (x - 2)^2 + (y + 0.55)^2 - reach^2
    margin: (reach + allowance)^2 - reach^2
    alpha: 2
domain:
  x: [-1, 4.5]
  y: [-2.5, 2.5]
starts:
  - [3.9, 0.3]
