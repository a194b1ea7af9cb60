"""What the edge agent and the fusion daemon share. Only the names in `__all__` are public."""

from steinwatch_common.errors import SteinwatchError

__version__ = "0.1.0"
__all__ = ["SteinwatchError", "__version__"]
