"""Differentiable credit pricing in JAX."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from jaxcredit._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        # The public names load on first use, so that a command imports only what it needs.
        if not name.startswith("_") or name == "__all__":
            public = importlib.import_module("jaxcredit._public")
            globals().update({key: getattr(public, key) for key in ("__all__", *public.__all__)})
        if name not in globals():
            raise AttributeError(f"module 'jaxcredit' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return __getattr__("__all__")
