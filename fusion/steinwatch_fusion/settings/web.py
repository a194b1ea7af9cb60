"""The `[web]` table of fusion's configuration."""

from dataclasses import dataclass

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.settings.token import TokenSettings

MIN_TOKEN_LENGTH = 16


@dataclass(frozen=True, kw_only=True)
class WebSettings(TokenSettings):
    """How `--http` is reached, and the token that its visitors must show."""

    url: str | None = None  # where people open the dashboard, for the links in messages

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.token is not None and len(self.token) < MIN_TOKEN_LENGTH:
            raise SteinwatchError(
                f"the dashboard's token has under {MIN_TOKEN_LENGTH} characters; "
                "make one with: openssl rand -hex 16"
            )
