"""A secret that a table of the configuration gives as `token` or in a `token_file`."""

import dataclasses
import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from steinwatch_common.errors import SteinwatchError

MAX_TOKEN_LENGTH = 4096
_VISIBLE_ASCII = re.compile(r"[!-~]+")


@dataclass(frozen=True, kw_only=True)
class TokenSettings:
    token: str | None = field(default=None, repr=False)
    token_file: Path | None = None

    def __post_init__(self) -> None:
        if self.token is not None and self.token_file is not None:
            raise SteinwatchError("token and token_file are both set; keep one")
        if self.token is not None and not _is_token(self.token):
            raise SteinwatchError("the token is not one word of ASCII; check it for spaces and accents")

    def with_token_read(self) -> Self:
        """The same settings, with the contents of `token_file` as `token`."""
        if self.token_file is None:
            return self
        try:
            with self.token_file.open("rb") as file:
                data = file.read(8 * MAX_TOKEN_LENGTH)
        except OSError as error:
            raise SteinwatchError(
                f"cannot read the token file {self.token_file}: {error.strerror}; check the path"
            ) from None
        token = data.decode(json.detect_encoding(data), errors="replace").strip()  # UTF-8, -16 or -32
        if not _is_token(token):
            raise SteinwatchError(f"{self.token_file} holds no token; save one word of ASCII in it, as UTF-8")
        return dataclasses.replace(self, token=token, token_file=None)


def _is_token(text: str) -> bool:
    return len(text) <= MAX_TOKEN_LENGTH and _VISIBLE_ASCII.fullmatch(text) is not None
