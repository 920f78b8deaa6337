"""The one reader of users' CSV, TSV and xlsx files."""

from edge_agent.tables.log import read_log
from edge_agent.tables.options import TableOptions
from edge_agent.tables.summary import LogSummary
from edge_agent.tables.table import Table, read_table

__all__ = ["LogSummary", "Table", "TableOptions", "read_log", "read_table"]
