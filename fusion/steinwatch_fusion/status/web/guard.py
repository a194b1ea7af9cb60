"""Who may see and do what over HTTP.

The token travels in a header and never in a cookie, so a browser does not attach it to a request
that another site makes. Without a token the server is on loopback, where two more checks stand in.
"""

import hmac
from urllib.parse import urlsplit

from flask import Request
from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import Forbidden, Unauthorized, UnsupportedMediaType

from steinwatch_common.address import Address

# The page and its files hold no data, and a container's health check has no token.
_PUBLIC_ENDPOINTS = ("page", "static", "uplot", "healthz")

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def check(request: Request, token: str | None) -> None:
    """Raise the HTTP error that the request deserves, if any."""
    if token is None:
        _check_host(request)
    elif request.endpoint not in _PUBLIC_ENDPOINTS:
        _check_token(request, token)
    if request.method == "POST":
        _check_action(request, token)


def _check_host(request: Request) -> None:
    """A site that points its own name at 127.0.0.1 (DNS rebinding) still sends that name."""
    try:
        host = urlsplit(f"//{request.headers.get('Host', 'localhost')}").hostname or ""
    except ValueError:
        host = ""
    if not Address(host, 0).is_loopback:
        raise Forbidden(
            "without a token only localhost is served; to use another name, set token under [web]"
        )


def _check_token(request: Request, token: str) -> None:
    scheme, _, shown = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not hmac.compare_digest(shown.strip().encode(), token.encode()):
        raise Unauthorized(
            "the token is missing or wrong; send the header Authorization: Bearer TOKEN",
            www_authenticate=WWWAuthenticate("bearer", {"realm": "steinwatch"}),
        )


def _check_action(request: Request, token: str | None) -> None:
    # With a token the origins are not compared, as a reverse proxy may change the scheme and the host.
    own = f"http://{request.headers.get('Host')}"
    foreign = token is None and request.headers.get("Origin", own) != own
    if foreign or request.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin":
        raise Forbidden("actions are taken only from the dashboard's own page")
    # Another origin can send JSON only after a preflight request, which is never granted.
    if request.mimetype != "application/json":
        raise UnsupportedMediaType("send the action as application/json")
