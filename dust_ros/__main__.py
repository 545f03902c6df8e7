"""Lets ``python -m dust_ros`` stand for the ``dust-ros`` command."""

import sys

from dust_ros.cli import main

if __name__ == "__main__":
    sys.exit(main())
