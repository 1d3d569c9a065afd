from sgsa_ros.nodes.plant import main

raise SystemExit(main())
