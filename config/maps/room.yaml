# Two rooms, 8 m by 6 m in all, with a doorway, a table, a sofa, a shelf and a pillar.
image: room.png
mode: trinary
resolution: 0.05
origin: [0.0, 0.0, 0.0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
