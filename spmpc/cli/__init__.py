"""The command line. Exit status 0 is success, 1 a sound "no", and 2 bad input or no answer."""

from spmpc.cli.commands import main

__all__ = ["main"]
