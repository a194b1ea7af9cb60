"""A password or a token, from a file of its own."""

from pathlib import Path

from steinwatch_common.errors import SteinwatchError


def read_secret(file: Path | None, key: str) -> str | None:
    """`key` is the setting that names the file."""
    try:
        return file.read_text("utf-8-sig").rstrip("\r\n") if file else None
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", "it is not UTF-8")
        raise SteinwatchError(f"cannot read {file}: {cause}; correct {key}") from None
