from sgsa_ros.nodes.controller import main

raise SystemExit(main())
