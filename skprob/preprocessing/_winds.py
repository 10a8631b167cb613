"""Where pickles of format 1 look for this class."""

from skprob._data.winds import Wind

__all__ = ["Wind"]
