"""Where the frozen programs start."""

from app.cli import main

raise SystemExit(main())
