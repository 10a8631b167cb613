"""The columns of outage messages, as skprob, Elexon and ENTSO-E name them."""

import re
from collections.abc import Collection
from typing import Any

from skprob._data.names import fold

# The first name is skprob's own.
_NAMES = {
    "published": "published publishtime publicationtime publishedat createddoctime",
    "start": "start eventstarttime eventstart starttime",
    "end": "end eventendtime eventend eventstop endtime",
    "lost": "lost unavailablecapacity",
    "rated": "rated normalcapacity nominalpower installedcapacity",
    "available": "available availablecapacity availqty",
    "event": "event mrid messageid",
    "revision": "revision revisionnumber version",
    "status": "status eventstatus docstatus",
    "unit": "unit assetid productionresourceid affectedunit",
    "profile": "profile outageprofile",
}


def outage_columns(columns: Collection[Any]) -> dict[str, Any]:
    """The column for each part of a message that the table has. A name may end in its unit."""
    spelt = {re.sub(r"\W?[km]wh?\W?$|\W?utc\W?$", "", fold(name)): name for name in columns}
    spelt |= {name: name for name in columns if name in _NAMES}
    found = {
        part: [spelt[name] for name in names.split() if name in spelt]
        for part, names in _NAMES.items()
    }
    return {part: names[0] for part, names in found.items() if names}


def are_outage_messages(columns: Collection[Any]) -> bool:
    """Whether a table says what is lost, or when it was published, unlike a plain schedule."""
    parts = outage_columns(columns).keys()
    return "start" in parts and ("lost" in parts or {"published", "rated", "available"} <= parts)
