import sys

from sgsa_ros.cli.main import main

sys.exit(main())
