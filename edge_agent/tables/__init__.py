"""The one reader of users' CSV, TSV and xlsx files."""

from edge_agent.tables.options import TableOptions
from edge_agent.tables.table import Table, read_table

__all__ = ["Table", "TableOptions", "read_table"]
