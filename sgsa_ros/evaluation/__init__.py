"""Judges a policy by closed-loop runs on its problem's model.

verify.py       the verdict of `sgsa verify`, and the place to start reading
starts.py       where its runs begin, from sampling.py, spikes.py and worst_states.py
simulation/     the runs, and the look-ahead that follows each
proof/          what holds for every run
causes.py       whether a failed start could have been saved
open_loop.py    the reference optimum
report/         the verdict in words and as a page, with plots.py
adversarial.py  the trial of a computed safe set, for training
"""
