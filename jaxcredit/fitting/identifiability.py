"""The path by which pickled results name `Identifiability`."""

from jaxcredit.fitting.engine.identifiability import Identifiability

__all__ = ["Identifiability"]
