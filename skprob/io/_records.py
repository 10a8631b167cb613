"""Read JSON that holds a list of records, as the web services of grid operators send it."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from skprob._data.names import choose_table
from skprob._runtime.problems import TableError, listing, quote
from skprob.io._sources import StoredNumber, check_size

Record = dict[str, Any]

_SPACE = re.compile(r"\s*")
_USUAL_KEYS = ("data", "records", "results", "rows", "items", "value")


def is_json(text: str) -> bool:
    """Whether `text` begins as JSON does, unlike a title in brackets."""
    return bool(re.match(r'\s*(\{\s*["}]|\[\s*([\[\]{"]|-?[\d.]+\s*[,\]]))', text))


def read_records(text: str, sheet: str | None) -> pd.DataFrame:
    """Return the records as text, indexed by their number. Inner objects give dotted names."""
    try:
        documents = list(_documents(text))
        document = documents[0] if len(documents) == 1 else documents
        tables = dict(_tables(document, ""))
        if not tables:
            raise TableError(
                f"The file is JSON with no list of records. It holds {_describe(document)}."
            )
        usual = [name for name in tables if name.split(".")[-1].lower() in _USUAL_KEYS]
        name = usual[0] if len(usual) == 1 and sheet is None else choose_table(list(tables), sheet)
        records = [dict(_fields(record, "")) for record in tables[name]]
    except json.JSONDecodeError as error:
        raise TableError(f"The JSON is damaged or cut short ({error}).") from error
    except RecursionError:
        raise TableError("The JSON is nested too deeply to be a table.") from None

    names = list({name: None for record in records for name in record})
    check_size(n_cells=len(names) * len(records), n_columns=len(names))
    cells = np.array([[record.get(name, "") for name in names] for record in records], object)
    return pd.DataFrame(cells, range(1, len(records) + 1), names, dtype=object)


def _documents(text: str) -> Iterator[Any]:
    """Yield the one value of a JSON file, or that of each line of JSON Lines."""
    decoder, at = json.JSONDecoder(), 0
    while (space := _SPACE.match(text, at)) and space.end() < len(text):
        document, at = decoder.raw_decode(text, space.end())
        yield document


def _tables(value: Any, path: str) -> Iterator[tuple[str, list[Record]]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _tables(inner, f"{path}.{key}" if path else key)
    elif isinstance(value, list) and any(value) and all(isinstance(item, dict) for item in value):
        yield path, value


def _fields(record: Record, prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        name = prefix + key
        if isinstance(value, dict):
            yield from _fields(value, f"{name}.")
        elif isinstance(value, list):
            yield name, json.dumps(value, ensure_ascii=False)
        elif type(value) in (int, float):
            yield name, StoredNumber(value)
        else:
            yield name, "" if value is None else str(value).strip()


def _describe(value: Any) -> str:
    if isinstance(value, list):
        return f"a list of {len(value)} values" if value else "an empty list"
    texts = [f"{quote(key)}: {quote(text)}" for key, text in value.items() if isinstance(text, str)]
    empty = [f"{quote(key)} is empty" for key, inner in value.items() if inner == []]
    details = f" ({'; '.join((empty + texts)[:3])})" if empty or texts else ""
    return f"the keys {listing(value)}{details}" if value else "an empty object"
