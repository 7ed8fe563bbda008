"""`python -m cmjax` is the `cmjax` command."""

import sys

from cmjax.front.cli import main

sys.exit(main())
