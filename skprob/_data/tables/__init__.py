"""Feature tables: checking them, and picking their columns, rows and times."""

from skprob._data.tables._columns import (
    column_names,
    column_positions,
    feature_positions,
    finite_column,
    lead_column,
    numeric_column,
    take_columns,
    without_times,
)
from skprob._data.tables._features import check_features, check_numbers, one_hot
from skprob._data.tables._table import (
    Column,
    Table,
    as_table,
    check_table,
    parts_of,
    row_index,
    row_labels,
    stated,
    take_rows,
    with_times,
)
from skprob._data.tables._wide import (
    DAY_HOURS,
    day_lengths,
    existing_leads,
    lead_level,
    to_durations,
    to_hours,
    wide_ends,
    wide_leads,
    wide_starts,
)
