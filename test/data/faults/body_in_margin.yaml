# A base of radius 0.15 with look_ahead 0.1, whose size is wrongly put in the margin and not in h.
# Contact is possible from h < 0.25.
states: [x, y]
inputs: [vx, vy]
dynamics: {x: vx, y: vy}
cost: 4*(x^2 + y^2) + vx^2 + vy^2
barriers:
  wall: {h: 0.35 - x, alpha: 4, margin: 0.15 + 0.1 + 0.02}
domain: {x: [-3, 0.35], y: [-2, 2]}
