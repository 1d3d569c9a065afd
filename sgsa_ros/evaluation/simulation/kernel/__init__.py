"""The simulator's inner loop, in the subset of Python that `translate` turns into C.

`engine.py` joins `step`, `watch`, `disturb` and `run` into one source, after those of `generated`.
"""
