"""The `[web]` table of fusion's configuration."""

import dataclasses
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.settings.token import TokenSettings

MIN_TOKEN_LENGTH = 16
_URL = re.compile(r"https?://[^\s/?#]+(/[^\s?#]*)?", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class WebSettings(TokenSettings):
    """How `--http` is reached. `token` lets a visitor look and act, and `read_token` only look."""

    url: str | None = None  # where people open the dashboard, for the links in messages
    read_token: str | None = field(default=None, repr=False)
    read_token_file: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None  # unless it is in the certificate's file

    def __post_init__(self) -> None:
        super().__post_init__()
        self._reading()
        for key, token in (("token", self.token), ("read_token", self.read_token)):
            if token is not None and len(token) < MIN_TOKEN_LENGTH:
                raise SteinwatchError(
                    f"the dashboard's {key} has under {MIN_TOKEN_LENGTH} characters; "
                    "make one with: openssl rand -hex 16"
                )
        if self.token is not None and self.token == self.read_token:
            raise SteinwatchError("read_token is the same as token, so it could act too; make another")
        if self.tls_key and not self.tls_cert:
            raise SteinwatchError("tls_key is set and tls_cert is not; give the certificate's file too")
        if self.url is not None and not _URL.fullmatch(self.url):
            raise SteinwatchError(
                f"url = {self.url!r:.100} cannot begin a link; "
                'write it as "https://watch.example.org/", with no space, ? or #'
            )

    def with_token_read(self) -> Self:
        """The same settings, with the contents of both tokens' files in place of their names."""
        read_token = self._reading().with_token_read().token
        return dataclasses.replace(super().with_token_read(), read_token=read_token, read_token_file=None)

    def _reading(self) -> TokenSettings:
        try:
            return TokenSettings(token=self.read_token, token_file=self.read_token_file)
        except SteinwatchError as error:
            raise SteinwatchError(str(error).replace("token", "read_token")) from None
