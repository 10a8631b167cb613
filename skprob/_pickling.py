"""The format version that every pickled estimator and distribution carries."""

from typing import Any

FORMAT_VERSION = 1
_KEY = "_skprob_format"


class VersionedPickle:
    """Stamps pickles with the format version, and refuses those of a later one."""

    def __getstate__(self) -> dict[str, Any]:
        state: Any = super().__getstate__()
        return {**(state or {}), _KEY: FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop(_KEY)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was saved in format {version}, and this skprob "
                f"reads formats up to {FORMAT_VERSION}. Upgrade skprob."
            )
        self.__dict__.update(state)
