"""`verify` with few starts and no min-norm, for tests of what is the same from any start."""

from dataclasses import replace

from sgsa_ros.evaluation.results import Verification
from sgsa_ros.evaluation.settings import SearchSettings, VerifySettings
from sgsa_ros.evaluation.simulation.loop import Loop
from sgsa_ros.evaluation.verify import Verdict

SEARCH = SearchSettings(
    tight_starts=2, edge_starts=2, pool=512, edge_points=64, descents=4, rounds=4
)
FEW = VerifySettings(sampled_starts=4, feasibility_states=64, search=SEARCH)


def quick_verify(policy, rate=None, delay=0, optimum=False, **changes):
    loop = Loop.checked(policy.problem, rate, delay, 0)
    return Verification(Verdict(policy, None, loop, optimum, settings=replace(FEW, **changes)))
