"""From a policy file to a `Policy` that has been checked against it."""

import warnings

from sgsa_ros.errors import DefectWarning
from sgsa_ros.files import PathLike
from sgsa_ros.policy import storage
from sgsa_ros.policy.policy import Policy


def load_policy(path: PathLike) -> Policy:
    """Read a policy file, and check that it still gives the inputs that it was saved with.

    Raises
    ------
    SgsaError
        If the file is missing, damaged or too new, or now gives other inputs.

    Warns
    -----
    DefectWarning
        If its problem has a fault for which training would now refuse it.

    Examples
    --------
    >>> import sgsa_ros
    >>> sgsa_ros.train(sgsa_ros.load_problem("paper"), "min-norm").save("paper.h5")
    >>> sgsa_ros.load_policy("paper.h5")
    Policy(problem='paper', method='min-norm')
    """
    contents = storage.read(path)
    policy = Policy(contents.value_function, contents.record)
    contents.check(lambda x: policy.step(x).u)
    for defect in policy.problem.defects:
        message = f"{path}: this policy runs as it was saved, but its problem is faulty: {defect}"
        warnings.warn(f"{message}; correct the file and train again", DefectWarning, stacklevel=2)
    return policy
