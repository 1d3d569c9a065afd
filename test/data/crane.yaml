# A crane's trolley goes round a mast with its load swinging below: eight states.
states: [x, y, vx, vy, a, b, wa, wb]
inputs: [ax, ay]
define: {g: 9.81, l: 2}
dynamics:
  x: vx
  y: vy
  vx: ax
  vy: ay
  a: wa
  b: wb
  wa: (2*l*wa*wb*sin(b) - g*sin(a) - ax*cos(a))/(l*cos(b))
  wb: (ax*sin(a)*sin(b) - ay*cos(b) - g*cos(a)*sin(b))/l - wa^2*sin(b)*cos(b)
cost: 2*(x^2 + y^2) + vx^2 + vy^2 + 20*(a^2 + b^2) + 2*(wa^2 + wb^2) + ax^2 + ay^2
barriers:
  mast: {h: (x - 1.5)^2 + (y - 0.5)^2 - 0.7^2, alpha: 3}
input_limits: {ax: [-3, 3], ay: [-3, 3]}
domain:
  x: [-1, 4]
  y: [-2, 2.5]
  vx: [-2, 2]
  vy: [-2, 2]
  a: [-0.5, 0.5]
  b: [-0.5, 0.5]
  wa: [-1, 1]
  wb: [-1, 1]
starts:
  - [3, 1.1, 0, 0, 0, 0, 0, 0]
  - [3.5, 0.8, 0, 0, 0.1, -0.1, 0, 0]
  - [2.6, 1.3, -0.3, 0.1, 0, 0.1, 0.2, 0]
  - [3.2, 0.3, 0, 0.3, -0.1, 0, 0, -0.2]
