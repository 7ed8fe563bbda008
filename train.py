"""The same as `cmjax train`."""

import sys

from cmjax.front.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
