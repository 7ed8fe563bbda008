"""The same as `cmjax evaluate`."""

import sys

from cmjax.front.cli import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
