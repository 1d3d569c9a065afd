# Three pucks under thrust change places and keep 0.5 m apart: twelve states.
states: [xa, ya, xb, yb, xc, yc, ua, va, ub, vb, uc, vc]
inputs: [fa, ga, fb, gb, fc, gc]
dynamics:
  {xa: ua, ya: va, xb: ub, yb: vb, xc: uc, yc: vc, ua: fa, va: ga, ub: fb, vb: gb, uc: fc, vc: gc}
goal: {xa: 1, xb: -0.5, yb: 0.9, xc: -0.5, yc: -0.9}
cost: >
  2*((xa - 1)^2 + ya^2 + (xb + 0.5)^2 + (yb - 0.9)^2 + (xc + 0.5)^2 + (yc + 0.9)^2)
  + ua^2 + va^2 + ub^2 + vb^2 + uc^2 + vc^2 + fa^2 + ga^2 + fb^2 + gb^2 + fc^2 + gc^2
barriers:
  ab: {h: (xa - xb)^2 + (ya - yb)^2 - 0.5^2, alpha: 3}
  ac: {h: (xa - xc)^2 + (ya - yc)^2 - 0.5^2, alpha: 3}
  bc: {h: (xb - xc)^2 + (yb - yc)^2 - 0.5^2, alpha: 3}
domain:
  xa: [-1.6, 1.6]
  ya: [-1.6, 1.6]
  xb: [-1.6, 1.6]
  yb: [-1.6, 1.6]
  xc: [-1.6, 1.6]
  yc: [-1.6, 1.6]
  ua: [-1.5, 1.5]
  va: [-1.5, 1.5]
  ub: [-1.5, 1.5]
  vb: [-1.5, 1.5]
  uc: [-1.5, 1.5]
  vc: [-1.5, 1.5]
starts:
  - [-1, 0, 0.5, -0.9, 0.5, 0.9, 0, 0, 0, 0, 0, 0]
  - [-1.2, 0.3, 0.7, -1, 0.3, 1.2, 0, 0, 0, 0, 0, 0]
  - [-0.5, 0.9, 1, 0, -0.4, -1, 0.1, 0, 0, 0.1, 0, 0]
  - [-0.8, -0.4, 0.2, -1.2, 0.9, 0.7, 0.2, 0, 0, 0.1, -0.1, 0]
