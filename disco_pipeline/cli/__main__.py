from disco_pipeline.cli import main

raise SystemExit(main())
