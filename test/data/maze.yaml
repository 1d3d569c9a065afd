# A wide wall with a lip, small posts, and a current that pushes into them.
states: [x, y]
inputs: [u, v]
dynamics: {x: u - 0.1*y, y: v + 0.3*sin(x)}
cost: 0.5*(x^2 + y^2) + u^2 + v^2
barriers:
  wall: {h: ((x - 4)/0.4)^4 + (y/3)^4 - 1, alpha: 6}
  lip: {h: ((x - 5)/1.3)^2 + ((y - 2.6)/0.4)^2 - 1, alpha: 6}
  post: {h: (x - 2)^2 + (y + 2)^2 - 0.2^2, alpha: 6}
input_limits: {u: [-2, 2], v: [-2, 2]}
domain: {x: [-2, 10], y: [-6, 6]}
starts: [[5, 1.5], [8, 0], [4.6, 0], [9, 3], [7, -3]]
