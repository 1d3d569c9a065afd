"""The simulator's inner loop, in the subset of Python that `translate` turns into C.

`run.py` is the loop, and the place to start reading. That subset has no classes, so a run's state
is in flat lists, whose entries `fields.py` names. It also has no procedures, so a function with
nothing to say returns 0.

`engine.py` joins these modules into one source, after that of `generated`. They share one
namespace there, so their imports of each other are for the type checker only.
"""
