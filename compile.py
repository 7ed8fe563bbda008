"""The same as `cmjax compile`."""

import sys

from cmjax.front.cli import main

if __name__ == "__main__":
    sys.exit(main(["compile", *sys.argv[1:]]))
