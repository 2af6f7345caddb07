"""`python -m bisn_bringup` is the `bisn` command."""

from bisn_bringup.cli.main import main

raise SystemExit(main())
