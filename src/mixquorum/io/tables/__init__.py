"""Tables as people save them: delimited text, Parquet, .xlsx and .npy."""

from mixquorum.io.tables.read import read_batches, read_table
from mixquorum.io.tables.table import Sites, Table, TableOptions
from mixquorum.io.tables.write import write_table

__all__ = [
    "Sites",
    "Table",
    "TableOptions",
    "read_batches",
    "read_table",
    "write_table",
]
