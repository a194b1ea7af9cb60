"""Who may see and do what over HTTP.

A visitor shows a token in a header, or a user's session in a cookie. Where there is neither a token nor
a user, and the server is on loopback, anyone on the machine is an operator.
"""

import hashlib
import hmac
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from flask import g, request, session
from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import Forbidden, Unauthorized, UnsupportedMediaType

from steinwatch_common.address import Address
from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.status.users import ROLES, USERS_FILE, User, read_users

# The routes, by their functions' names, under the least role that they need. Any other is refused to all.
_ROUTES = {
    # The page and its files hold no data, and a container's health check has no token.
    None: "page static plotly healthz show_session sign_in sign_out",
    "viewer": "scrape show_live show_trends show_journal show_readings show_charts show_history export",
    "operator": "acknowledge relearn mute unmute mark unmark forget reload test backup",
}
_NEEDED = {route: role for role, routes in _ROUTES.items() for route in routes.split()}

# Plotly puts its rules into a style element that it leaves empty. This is the hash of no text.
_EMPTY = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY}; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Visitor(NamedTuple):
    name: str  # as the record of an action gives it
    role: str
    shown: str | None  # "password" or "token"


_LOCAL = Visitor("someone (dashboard)", "operator", None)


@dataclass(frozen=True)
class Guard:
    state: Path
    token: str | None
    read_token: str | None
    loopback: bool

    def check(self) -> None:
        """Raise the HTTP error that the request deserves, if any, and leave who sent it in `g.visitor`."""
        # A path that is no route's gets its 404 or 405 only after signing in.
        if request.endpoint is not None and request.endpoint not in _NEEDED:
            raise Forbidden("this route has no rule of access")
        needed = _NEEDED.get(request.endpoint or "", "viewer")
        visitor = g.visitor = self._visitor()
        if visitor is _LOCAL:
            _check_host()
        if needed and not visitor:
            raise Unauthorized(
                "the token is missing or wrong; sign in, or send the header Authorization: Bearer TOKEN",
                www_authenticate=WWWAuthenticate("bearer", {"realm": "steinwatch"}),
            )
        if needed and visitor and ROLES.index(visitor.role) < ROLES.index(needed):
            raise Forbidden("only an operator may do this, and you may only look")
        if request.method == "POST":
            _check_action(compare_origins=visitor is _LOCAL)

    def _visitor(self) -> Visitor | None:
        scheme, _, shown = request.headers.get("Authorization", "").partition(" ")
        for token, role in ((self.token, "operator"), (self.read_token, "viewer")):
            if (
                token
                and scheme.lower() == "bearer"
                and hmac.compare_digest(shown.strip().encode(), token.encode())
            ):
                return Visitor("someone (token)", role, "token")
        try:
            users = read_users(self.state)
        except SteinwatchError:  # nobody is let in for that, and whoever signs in is told
            return None
        if (user := users.get(session.get("user", ""))) and session.get("stamp") == stamp_of(user):
            return Visitor(user.name, user.role, "password")
        # The file stays when the last user is removed, which must not open the dashboard to all.
        guarded = self.token or self.read_token or (self.state / USERS_FILE).exists()
        return _LOCAL if self.loopback and not guarded else None


def stamp_of(user: User) -> str:
    """A session holds it, and so ends when the password is set anew. It tells nothing of the password."""
    return hashlib.sha256(user.password_hash.encode()).hexdigest()[:32]


def _check_host() -> None:
    """A site that points its own name at 127.0.0.1 (DNS rebinding) still sends that name."""
    try:
        host = urlsplit(f"//{request.headers.get('Host', 'localhost')}").hostname or ""
    except ValueError:
        host = ""
    if not Address(host, 0).is_loopback:
        raise Forbidden("only localhost is served without signing in; add a user, or set token under [web]")


def _check_action(*, compare_origins: bool) -> None:
    """Where visitors sign in, a reverse proxy may change the scheme and the host, so origins may differ."""
    own = [f"{scheme}://{request.headers.get('Host')}" for scheme in ("http", "https")]
    foreign = compare_origins and request.headers.get("Origin", own[0]) not in own
    if foreign or request.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin":
        raise Forbidden("actions are taken only from the dashboard's own page")
    # Another origin can send JSON only after a preflight request, which is never granted.
    if request.mimetype != "application/json":
        raise UnsupportedMediaType("send the action as application/json")
