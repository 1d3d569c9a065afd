"""Statements about every run, which no simulation could show.

    prove.py       the proof that `verify` reports, and its status
    scope.py       the states and parameters that a proof covers
    held_loop.py   the proof for a command that is held and late
    depths.py      how far each ψ may fall within a margin
    shortfall.py   how far it can fall between two commands
    remedies.py    changes that make a proof succeed
    statement.py   all of that in words
    reach.py       starts from which every input fails

The proof of feasibility is `problem/feasibility.py`, since reading a computed set needs it too.
"""
