"""``python -m fpsolve``."""

from .cli import main

raise SystemExit(main())
