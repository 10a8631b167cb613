"""Where pickles of format 1 look for these classes."""

from skprob._runtime.problems import TableError, TableWarning

__all__ = ["TableError", "TableWarning"]
