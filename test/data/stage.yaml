# A micrometre stage with millisecond dynamics, far from its origin, and a keep-out ellipse.
states: [x, y]
inputs: [vx, vy]
define: {um: 1e-6, ex: x - 5000*um, ey: y + 300*um}
dynamics: {x: vx + 200*ey, y: vy - 100*ex}
goal: {x: 5000*um, y: -300*um}
cost: 1e6*(ex^2 + 4*ey^2) + vx^2 + vy^2
barriers:
  probe: {h: ((ex - 40*um)/(8*um))^2 + ((ey - 10*um)/(14*um))^2 - 1, alpha: 8000}
domain: {x: [4970*um, 5100*um], y: [-340*um, -250*um]}
starts: [[5080*um, -280*um], [5060*um, -290*um], [5090*um, -265*um], [5070*um, -300*um]]
