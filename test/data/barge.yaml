# A barge with drag and weak thrusters, hundreds of metres from its berth, with two islands between.
states: [x, y, vx, vy]
inputs: [fx, fy]
define: {mass: 2e4, drag: 400}
dynamics: {x: vx, y: vy, vx: (fx - drag*vx)/mass, vy: (fy - drag*vy)/mass}
goal: {x: 500, y: 200}
cost: 1e-4*((x - 500)^2 + (y - 200)^2) + 0.1*(vx^2 + vy^2) + 1e-6*(fx^2 + fy^2)
barriers:
  north: {h: (x - 330)^2 + (y - 250)^2 - 45^2, alpha: [0.08, 0.08]}
  south: {h: (x - 260)^2 + (y - 120)^2 - 35^2, alpha: [0.08, 0.08]}
input_limits: {fx: [-3000, 3000], fy: [-3000, 3000]}
domain: {x: [50, 600], y: [0, 400], vx: [-5, 5], vy: [-5, 5]}
starts: [[120, 300, 0, 0], [100, 80, 0, 0], [150, 270, 1, 0], [130, 190, 0, -0.5]]
