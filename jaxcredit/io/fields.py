"""The path at which the manual offers `Field`."""

from jaxcredit.io.parsing.fields import Field

__all__ = ["Field"]
