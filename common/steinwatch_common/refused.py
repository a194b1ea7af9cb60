"""The error of a peer, as opposed to the user's."""


class Refused(Exception):
    """A peer's message cannot be taken. `reason` is one word, under which refusals are counted."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason
