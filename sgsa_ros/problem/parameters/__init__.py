"""Values that are given at run time: their definition, a goal that they move, and training for a
range of them.
"""
