"""Train a policy, with no ROS: the same as `sgsa train`.

python offline/train.py PROBLEM -o POLICY.h5 [--method M]
"""

import sys

from sgsa_ros.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
