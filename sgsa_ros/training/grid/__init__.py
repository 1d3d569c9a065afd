"""The solvers whose V is a tensor-product cubic B-spline, and what they share.

levels.py is their coarse-to-fine driver. mesh.py places the cells, nodes.py interpolates between
the nodes of a grid, and pin.py holds a spline to the LQR at the goal.
"""
