"""The format version that every pickled estimator and distribution carries."""

from functools import cache
from inspect import signature
from typing import Any

FORMAT_VERSION = 3
_KEY = "_skprob_format"


class VersionedPickle:
    """Stamps pickles with the format version, converts older ones and refuses later ones.

    A class converts what it stores itself in ``_migrate_from_N(self, state)``, which changes a
    state of format N in place to one of format N + 1. The hooks of its bases have run already.
    """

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
        for older in range(version, FORMAT_VERSION):
            for cls in reversed(type(self).__mro__):
                if convert := vars(cls).get(f"_migrate_from_{older}"):
                    convert(self, state)
        own_class: Any = type(self)
        self.__dict__.update(_defaults(own_class) | state)


@cache
def _defaults(cls: Any) -> dict[str, Any]:
    """For the parameters that an estimator has gained since it was stored."""
    parameters = signature(cls.__init__).parameters if hasattr(cls, "get_params") else {}
    return {
        name: each.default for name, each in parameters.items() if each.default is not each.empty
    }
