# Five robots reverse their order on the way past a pillar, and keep 0.4 m apart: ten states.
states: [xa, ya, xb, yb, xc, yc, xd, yd, xe, ye]
inputs: [ua, va, ub, vb, uc, vc, ud, vd, ue, ve]
dynamics: [ua, va, ub, vb, uc, vc, ud, vd, ue, ve]
goal: [-1.2, 1.2, -1.2, 0.6, -1.2, 0, -1.2, -0.6, -1.2, -1.2]
cost: >
  (xa - goal(xa))^2 + (ya - goal(ya))^2 + ua^2 + va^2
  + (xb - goal(xb))^2 + (yb - goal(yb))^2 + ub^2 + vb^2
  + (xc - goal(xc))^2 + (yc - goal(yc))^2 + uc^2 + vc^2
  + (xd - goal(xd))^2 + (yd - goal(yd))^2 + ud^2 + vd^2
  + (xe - goal(xe))^2 + (ye - goal(ye))^2 + ue^2 + ve^2
barriers:
  ab: {h: (xa - xb)^2 + (ya - yb)^2 - 0.4^2, alpha: 4}
  ac: {h: (xa - xc)^2 + (ya - yc)^2 - 0.4^2, alpha: 4}
  ad: {h: (xa - xd)^2 + (ya - yd)^2 - 0.4^2, alpha: 4}
  ae: {h: (xa - xe)^2 + (ya - ye)^2 - 0.4^2, alpha: 4}
  bc: {h: (xb - xc)^2 + (yb - yc)^2 - 0.4^2, alpha: 4}
  bd: {h: (xb - xd)^2 + (yb - yd)^2 - 0.4^2, alpha: 4}
  be: {h: (xb - xe)^2 + (yb - ye)^2 - 0.4^2, alpha: 4}
  cd: {h: (xc - xd)^2 + (yc - yd)^2 - 0.4^2, alpha: 4}
  ce: {h: (xc - xe)^2 + (yc - ye)^2 - 0.4^2, alpha: 4}
  de: {h: (xd - xe)^2 + (yd - ye)^2 - 0.4^2, alpha: 4}
  a: {h: xa^2 + (ya - 0.1)^2 - 0.4^2, alpha: 4}
  b: {h: xb^2 + (yb - 0.1)^2 - 0.4^2, alpha: 4}
  c: {h: xc^2 + (yc - 0.1)^2 - 0.4^2, alpha: 4}
  d: {h: xd^2 + (yd - 0.1)^2 - 0.4^2, alpha: 4}
  e: {h: xe^2 + (ye - 0.1)^2 - 0.4^2, alpha: 4}
domain:
  xa: [-1.7, 1.7]
  ya: [-1.7, 1.7]
  xb: [-1.7, 1.7]
  yb: [-1.7, 1.7]
  xc: [-1.7, 1.7]
  yc: [-1.7, 1.7]
  xd: [-1.7, 1.7]
  yd: [-1.7, 1.7]
  xe: [-1.7, 1.7]
  ye: [-1.7, 1.7]
starts:
  - [1.2, -1.2, 1.2, -0.6, 1.2, 0, 1.2, 0.6, 1.2, 1.2]
  - [1, -1, 1.4, -0.5, 0.9, 0.1, 1.3, 0.7, 0.8, 1.3]
  - [1.3, 0.2, 0.8, -0.8, 1.1, 1, 1.4, -1.2, 0.7, 0.5]
  - [0.2, -1.2, 1, -0.4, 1.4, 0.3, 0.6, 0.9, -0.3, 1.3]
