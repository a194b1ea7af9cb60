"""Optional dependencies."""

import importlib.util

from steinwatch_common.errors import SteinwatchError


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Raise, with the install command, unless every top-level module of an extra is present."""
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise SteinwatchError(
                f"{purpose} needs {module}; "
                f"run: pip install 'steinwatch[{extra}]', or in a checkout: pip install '.[{extra}]'"
            )
