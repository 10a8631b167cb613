"""The ``skprob`` command."""

from skprob.cli._main import main

__all__ = ["main"]
