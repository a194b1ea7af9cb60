"""The one error that is the user's to fix. Anything else that escapes is a bug."""


class SteinwatchError(ValueError):
    """Bad input, configuration or environment. The message is one line: the cause, then the fix."""
