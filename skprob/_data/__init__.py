"""Time, the keys of rows, tables and their checks, sites, and winds by name."""
