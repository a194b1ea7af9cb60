"""CurveZMQ keys. People see them as 64 hex digits, which need no quoting in a shell."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from steinwatch_common.config import read_toml
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import make_folder, write_whole

NODE_KEY = "node.key"
FUSION_KEY = "fusion.key"
_FORMAT = 1


@dataclass(frozen=True)
class KeyPair:
    public: bytes
    secret: bytes = field(repr=False)

    @property
    def public_hex(self) -> str:
        return self.public.hex()


def parse_key(text: str) -> bytes:
    if not re.fullmatch(r"[0-9a-fA-F]{64}", text.strip()):
        raise SteinwatchError(
            f"a key is 64 hex digits, and {text[:8]!r}... ({len(text)} characters) is not; "
            "copy what keygen prints"
        )
    return bytes.fromhex(text.strip())


def ensure_key(file: Path) -> KeyPair:
    """The key in `file`, made first if there is none."""
    make_folder(file.parent)
    if not file.exists():
        secret = z85.decode(zmq.curve_keypair()[1]).hex()
        text = f'# A private Steinwatch key: never share it.\nformat = {_FORMAT}\nsecret = "{secret}"\n'
        write_whole(file, text, mode=0o600, replace=False)
    return load_key(file)


def load_key(file: Path) -> KeyPair:
    table = read_toml(file)
    if file.stat().st_mode & 0o077:
        raise SteinwatchError(f"other users can read the private key {file}; run: chmod 600 {file}")
    if isinstance(version := table.get("format"), int) and version > _FORMAT:
        raise SteinwatchError(f"{file} has key format {version}, and this release reads {_FORMAT}; upgrade")
    try:
        secret = parse_key(str(table.get("secret")))
    except SteinwatchError:
        raise SteinwatchError(
            f"the key {file} is damaged; restore it, or remove it and make a new one"
        ) from None
    return KeyPair(z85.decode(zmq.curve_public(z85.encode(secret))), secret)
