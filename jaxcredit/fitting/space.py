"""The path by which pickled results name `Space`."""

from jaxcredit.fitting.engine.space import Space

__all__ = ["Space"]
