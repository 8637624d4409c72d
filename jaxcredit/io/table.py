"""The path at which the manual offers `read_table`."""

from jaxcredit.io.parsing.table import Table, read_table

__all__ = ["Table", "read_table"]
