"""Signing in and out. A session is Flask's signed cookie, so it outlives a restart."""

import hashlib
import logging
import math
import secrets
import threading
import time
from datetime import timedelta
from pathlib import Path

from flask import Flask, abort, g, jsonify, request, session
from flask.sessions import SecureCookieSessionInterface
from flask.typing import ResponseReturnValue
from limits import parse
from limits.storage import MemoryStorage
from limits.strategies import MovingWindowRateLimiter
from werkzeug.exceptions import TooManyRequests

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import explained, write_whole
from steinwatch_common.units import format_duration
from steinwatch_fusion.status.users import (
    LONGEST_NAME,
    USERS_FILE,
    User,
    hashed,
    is_password,
    key_of,
    read_users,
)
from steinwatch_fusion.status.web.body import given
from steinwatch_fusion.status.web.guard import stamp_of

_KEY_FILE, _KEY_BYTES = "session.key", 32
_UNUSED_FOR = timedelta(days=30)
# Failures. The tightest limit is by name and address together, so that one stranger locks nobody else out.
_BY_BOTH, _BY_ADDRESS, _BY_NAME = map(parse, ("5 per 5 minutes", "30 per 5 minutes", "100 per hour"))

log = logging.getLogger(__name__)


class _Cookies(SecureCookieSessionInterface):
    def get_cookie_secure(self, app: Flask) -> bool:
        """Only the browser knows whether a proxy in between has TLS."""
        return bool(session.get("https"))


class _Passwords:
    def __init__(self, state: Path) -> None:
        self._state, self._failures = state, MovingWindowRateLimiter(MemoryStorage())
        # Attempts that come together must not all pass the limit, and each hash takes 32 MB.
        self._one_at_a_time = threading.Lock()

    def check(self, name: str, password: str, address: str) -> User:
        key = key_of(name)[: 4 * LONGEST_NAME]
        limits = ((_BY_BOTH, f"{address} {key}"), (_BY_ADDRESS, address), (_BY_NAME, key))
        with self._one_at_a_time:
            if reached := [each for each in limits if not self._failures.test(*each)]:
                until_s = max(self._failures.get_window_stats(*each).reset_time for each in reached)
                wait_s = 60 * max(math.ceil((until_s - time.time()) / 60), 1)
                words = f"too many wrong passwords; try again in {format_duration(wait_s)}"
                raise TooManyRequests(words, retry_after=wait_s)
            user = self._users().get(key)
            if user and is_password(password, user.password_hash):
                self._failures.clear(*limits[0])
                return user
            if not user:
                hashed(password)  # so that the time tells nothing of who is a user
            for each in limits:
                self._failures.hit(*each)
        # An unknown name may be a password in the wrong field.
        log.warning("a wrong password for %s came from %s", repr(user.name) if user else "no user", address)
        abort(401, "the name or the password is wrong")

    def _users(self) -> dict[str, User]:
        try:
            return read_users(self._state)
        except SteinwatchError as error:  # its words name paths
            log.error("%s", error)
            abort(503, "the file of users cannot be read; see fusion's log")


def add_sessions(app: Flask, state: Path, takes_tokens: bool) -> None:
    app.secret_key = key = _key(state)
    app.session_interface = _Cookies()
    app.config.update(
        # Cookies know no ports, so two daemons on one machine need two names.
        SESSION_COOKIE_NAME=f"steinwatch-{hashlib.sha256(key).hexdigest()[:8]}",
        SESSION_COOKIE_SAMESITE="Strict",
        PERMANENT_SESSION_LIFETIME=_UNUSED_FOR,
        # An answer that was under way at a sign-out would otherwise sign the browser in again.
        SESSION_REFRESH_EACH_REQUEST=False,
    )
    passwords = _Passwords(state)

    @app.get("/api/session")
    def show_session() -> ResponseReturnValue:
        """Who the visitor is, and the ways to sign in. Asking renews a session."""
        session.modified = bool(g.visitor and g.visitor.shown == "password")
        visitor = g.visitor and g.visitor._asdict()
        return jsonify(visitor=visitor, passwords=(state / USERS_FILE).exists(), tokens=takes_tokens)

    @app.post("/api/login")
    def sign_in() -> ResponseReturnValue:
        fields = {"name": "", "password": ""} | given(name=str, password=str)
        user = passwords.check(fields["name"], fields["password"], request.remote_addr or "")
        session.update(
            user=key_of(user.name), stamp=stamp_of(user), https=str(request.origin).startswith("https:")
        )
        session.permanent = True
        return jsonify(ok=True)

    @app.post("/api/logout")
    def sign_out() -> ResponseReturnValue:
        session.clear()
        return jsonify(ok=True)


def _key(state: Path) -> bytes:
    file = state / _KEY_FILE
    try:
        with explained(f"read {file}"):
            if not file.exists() or file.stat().st_size != _KEY_BYTES:
                write_whole(file, secrets.token_bytes(_KEY_BYTES), mode=0o600)
            return file.read_bytes()
    except SteinwatchError as error:  # a full disk is when the dashboard is needed
        log.warning("users will have to sign in again after a restart: %s", error)
        return secrets.token_bytes(_KEY_BYTES)
