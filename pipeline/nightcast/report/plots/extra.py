"""The libraries of the `plot` extra, imported when a chart first needs them."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

from nightcast.errors import InputError


def require(library: str) -> ModuleType:
    try:
        return import_module(library)
    except ImportError:
        raise InputError("Plots need the plot extra. Run: pip install 'nightcast[plot]'") from None


class _Altair:
    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # introspection must not need the extra
            raise AttributeError(name)
        return getattr(require("altair"), name)


alt = _Altair()

if TYPE_CHECKING:
    from altair import TopLevelMixin

Chart: TypeAlias = "TopLevelMixin"
