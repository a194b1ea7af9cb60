"""Who may do what on the dashboard: users, tokens, sessions and TLS."""

import contextlib
import getpass
import gzip
import http.client
import json
import re
import shutil
import socket
import ssl
import time

import pytest
import trustme
from click.testing import CliRunner

from steinwatch_common import SteinwatchError, config
from steinwatch_common.address import Address
from steinwatch_fusion.cli import steinwatch
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.settings.web import WebSettings
from steinwatch_fusion.status.users import USERS_FILE, add_user, read_users, remove_user
from steinwatch_fusion.status.web.app import create_app
from steinwatch_fusion.status.web.job import dashboard_job
from support.needs import ROOT
from support.operating import TOKEN, Fusion, call
from support.processes import wait_until

READ_TOKEN, PASSWORD = "fedcba9876543210-read", "correct horse é"
ANYONE, VIEWER, OPERATOR = range(3)
NEEDS = {
    "GET /": ANYONE,
    "GET /static/main.js": ANYONE,
    "GET /plotly.js": ANYONE,
    "GET /healthz": ANYONE,
    "GET /api/session": ANYONE,
    "POST /api/login": ANYONE,
    "GET /metrics": VIEWER,
    **{
        f"GET /api/{path}": VIEWER
        for path in ("live", "trends", "journal", "charts", "history", "export", "incidents/1/readings")
    },
    **{f"POST /api/{path}": OPERATOR for path in ("incidents/1/ack", "mute", "unmute", "mark", "unmark")},
    **{f"POST /api/{path}": OPERATOR for path in ("relearn", "forget", "reload", "test", "backup")},
    "POST /api/logout": ANYONE,
}


@pytest.fixture(scope="module")
def users(tmp_path_factory):
    """Hashing is slow by design, so it is done once."""
    folder = tmp_path_factory.mktemp("users")
    for name, role in (("vera", "viewer"), ("Otto", "operator")):
        add_user(folder, name, role, PASSWORD)
    return folder / USERS_FILE


@pytest.fixture
def state(tmp_path, users):
    shutil.copy(users, tmp_path)
    return tmp_path


def sign_in(client, name, password=PASSWORD, address="127.0.0.1", **more):
    body = {"name": name, "password": password}
    return client.post("/api/login", json=body, environ_base={"REMOTE_ADDR": address}, **more)


def visitor(client):
    return (client.get("/api/session").json["visitor"] or {}).get("name")


def let_pass(monkeypatch, seconds):
    then_s = time.time() + seconds
    monkeypatch.setattr(time, "time", lambda: then_s)


def routes(app):
    for rule in app.url_map.iter_rules():
        path = re.sub("<path.*>", "main.js", re.sub("<int.*>", "1", rule.rule))
        yield from (f"{method} {path}" for method in rule.methods - {"HEAD", "OPTIONS"})


@pytest.mark.parametrize(
    ("name", "header", "may"),
    [
        *(
            (None, wrong, ANYONE)
            for wrong in ("", f"Bearer {TOKEN}x", f"Basic {TOKEN}", "Bearer é", "Bearer ")
        ),
        (None, f"Bearer {READ_TOKEN}", VIEWER),
        (None, f"Bearer {TOKEN}", OPERATOR),
        ("vera", "", VIEWER),
        ("Otto", "", OPERATOR),
    ],
)
def test_each_route_with_each_role_and_with_none(state, name, header, may):
    app = create_app(state, TOKEN, READ_TOKEN)
    assert set(routes(app)) == set(NEEDS), "give each route a rule in guard.py, and a line in NEEDS"
    client = app.test_client()
    if name:
        assert sign_in(client, name).status_code == 200
    for route, needed in NEEDS.items():
        method, path = route.split()
        # No action takes this field, so one that is let through ends there.
        with client.open(path, method=method, json={"?": 0}, headers={"Authorization": header}) as answer:
            refusal = answer.status_code if answer.status_code in (401, 403) else None
        assert refusal == (None if may >= needed else 403 if may else 401), route


def test_a_browser_may_keep_the_chart_library_and_no_data(state):
    client, packed = create_app(state, None).test_client(), {"Accept-Encoding": "gzip"}
    script = client.get("/plotly.js", headers=packed)
    assert b"Plotly, Inc." in gzip.decompress(script.data)[:200]
    assert (
        client.get("/plotly.js", headers=packed | {"If-None-Match": script.headers["ETag"]}).status_code
        == 304
    )
    assert script.cache_control.no_cache and client.get("/api/session").cache_control.no_store


def test_a_route_without_a_rule_is_refused_even_to_an_operator(state):
    app = create_app(state, TOKEN)
    app.add_url_rule("/new", "new", lambda: "data")
    assert app.test_client().get("/new", headers={"Authorization": f"Bearer {TOKEN}"}).status_code == 403


def test_a_session_outlives_a_restart_and_ends_with_its_password_or_user(state, monkeypatch):
    client = create_app(state, None).test_client()
    cookie = sign_in(client, "otto ", "correct horse e\u0301").headers["Set-Cookie"]
    assert "HttpOnly" in cookie and "SameSite=Strict" in cookie and "Secure" not in cookie
    client.application = create_app(state, None)
    assert visitor(client) == "Otto"
    from_elsewhere = client.post("/api/relearn", json={}, headers={"Sec-Fetch-Site": "same-site"})
    assert (from_elsewhere.status_code, client.post("/api/relearn", data="{}").status_code) == (403, 415)
    with monkeypatch.context() as later:
        let_pass(later, 31 * 86400)
        assert visitor(client) is None
    add_user(state, "OTTO", "operator", "another password")
    assert visitor(client) is None

    assert "Secure" in sign_in(client, "vera", headers={"Origin": "https://proxy.test"}).headers["Set-Cookie"]
    assert visitor(client) == "vera"
    for name in ("vera", "otto"):
        remove_user(state, name)
    assert visitor(client) is None and client.get("/api/live").status_code == 401


def test_failed_logins_are_limited_without_locking_others_out(state, monkeypatch, caplog):
    client = create_app(state, None).test_client()
    assert sign_in(client, "my secret", "\ud800").status_code == 401 and "my secret" not in caplog.text
    assert [sign_in(client, "vera", "a guess").status_code for _ in range(6)] == [401] * 5 + [429]
    refused = sign_in(client, "Vera")
    assert refused.status_code == 429 and "try again in 5min" in refused.json["error"]
    assert sign_in(client, "vera", address="127.0.0.2").status_code == 200
    let_pass(monkeypatch, 301)
    assert sign_in(client, "vera").status_code == 200


@pytest.mark.parametrize("text", ["", "[]", '{"format": 1, "users": [{"name": 1}]}', '{"format": 2}'])
def test_a_damaged_file_of_users_lets_nobody_in_and_leaves_the_token_working(tmp_path, text):
    (tmp_path / USERS_FILE).write_text(text)
    client = create_app(tmp_path, None).test_client()
    assert (client.get("/api/live").status_code, sign_in(client, "vera").status_code) == (401, 503)
    shown = create_app(tmp_path, TOKEN).test_client().get("/api/session", headers=bearer(TOKEN))
    assert shown.json["visitor"]["role"] == "operator"
    with pytest.raises(SteinwatchError, match=USERS_FILE):
        read_users(tmp_path)


def bearer(token):
    return {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}


def test_the_kept_sample_of_format_1_opens(tmp_path):
    shutil.copy(ROOT / "tests/samples/users-1.json", tmp_path / USERS_FILE)
    assert sign_in(create_app(tmp_path, None).test_client(), "sample", "sample password").status_code == 200


def test_the_user_command(tmp_path):
    def user(*args, typed=None):
        arguments = ["user", *args, "--state", str(tmp_path)]
        return CliRunner().invoke(steinwatch, arguments, input=typed, catch_exceptions=False).stdout

    assert "added the viewer Zoë" in user("add", "Zoë", "--role", "viewer", typed=f"\ufeff{PASSWORD}\r\n")
    stored = tmp_path / USERS_FILE
    assert stored.stat().st_mode & 0o777 == 0o600 and "horse" not in stored.read_text()
    assert sign_in(create_app(tmp_path, None).test_client(), "zoë").status_code == 200
    assert json.loads(user("list", "--json")) == {"event": "user", "name": "Zoë", "role": "viewer"}
    for arguments, typed, cause in [
        (("add", "bo", "--role", "viewer"), "short\n", "under 8 characters"),
        (("add", "bo", "--role", "viewer"), PASSWORD.encode("utf-16"), "as UTF-8"),
        (("add", "pi (command line)", "--role", "viewer"), PASSWORD, "cannot name a user"),
        (("remove", "zoe"), None, "did you mean 'zoë'"),
    ]:
        with pytest.raises(SteinwatchError, match=cause):
            user(*arguments, typed=typed)
    assert "removed" in user("remove", "ZOË") and user("list") == ""


def certify(folder, name="web"):
    """A certificate for loopback in two files, and a client's context that trusts only it."""
    authority, trusting = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    issued = authority.issue_cert("127.0.0.1")
    issued.cert_chain_pems[0].write_to_path(folder / f"{name}.crt")
    issued.private_key_pem.write_to_path(folder / f"{name}.key")
    authority.configure_trust(trusting)
    return trusting


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"tls_key": "web.key"}, "tls_cert is not"),
        ({"tls_cert": "none.crt"}, "cannot read the tls_cert .*none.crt: No such file"),
        ({"tls_cert": "web.crt"}, "tls_key its private key"),
        ({"tls_cert": "web.key", "tls_key": "web.crt"}, "tls_cert must hold a certificate"),
        ({"tls_cert": "web.crt", "tls_key": "other.key"}, "is not that of the certificate"),
        ({"read_token": "short"}, "read_token has under 16"),
        ({"read_token": READ_TOKEN, "read_token_file": "x"}, "read_token and read_token_file are both set"),
        ({"token": TOKEN, "read_token_file": "token"}, "the same as token"),
        ({"url": "watch.example.org"}, "cannot begin a link"),
    ],
)
def test_a_bad_setting_gets_one_line_that_names_the_cause(tmp_path, table, cause):
    certify(tmp_path), certify(tmp_path, "other"), (tmp_path / "token").write_text(TOKEN)
    with pytest.raises(SteinwatchError, match=cause) as refused:
        dashboard_job(tmp_path, Address("127.0.0.1", 1), config.build(WebSettings, table, folder=tmp_path))
    assert "\n" not in str(refused.value)


@pytest.mark.slow
def test_over_tls_each_action_records_who_took_it_and_a_bad_certificate_changes_nothing(tmp_path, users):
    def request(path, body=None, headers=None):
        link = http.client.HTTPSConnection("127.0.0.1", fusion.http_port, context=trusting, timeout=60)
        with contextlib.closing(link):
            method, text = ("GET", None) if body is None else ("POST", json.dumps(body))
            link.request(method, path, text, bearer("") | (headers or {}))
            return link.getresponse()

    def takers():
        with JournalReader(fusion.state) as reader:
            return [(e.get("message", e["event"]).split()[0], e["by"]) for e in reader.events() if "by" in e]

    trusting = certify(tmp_path)
    web = f'[web]\ntls_cert = "web.crt"\ntls_key = "web.key"\ntoken = "{TOKEN}"\nread_token = "{READ_TOKEN}"'
    fusion = Fusion(tmp_path, web)
    fusion.state.mkdir()
    shutil.copy(users, fusion.state)
    call("user", "remove", "vera", "--state", fusion.state)
    with fusion, contextlib.ExitStack() as stack:
        fusion.feed({"pump": ["a", "b"]})
        alarm = fusion.raise_alarm("pump/a")
        fusion.stop_plant()
        for _ in range(100):  # silent, as browsers leave them, and enough to outlast the timeout
            stack.enter_context(socket.create_connection(("127.0.0.1", fusion.http_port)))
        assert request("/metrics", headers=bearer(READ_TOKEN)).status == 200
        with pytest.raises(ConnectionError):
            fusion.request("/healthz")

        signed_in = request("/api/login", {"name": "otto", "password": PASSWORD})
        otto = {"Cookie": signed_in.headers["Set-Cookie"].split(";")[0]}
        assert request(f"/api/incidents/{alarm['id']}/ack", {}, otto).status == 200
        period = {"pattern": "pump", "start": "2020-01-01", "end": "2020-01-02", "kind": "fault"}
        assert request("/api/mark", period, otto).status == 200
        assert request("/api/mute", {"pattern": "pump", "duration": "1h"}, bearer(TOKEN)).status == 200
        call("unmute", "pump", "--state", fusion.state)
        here = f"{getpass.getuser()} (command line)"
        assert takers() == [
            ("removed", here),
            ("ack", "Otto"),
            ("marked", "Otto"),
            ("mute", "someone (token)"),
            ("unmute", here),
        ]
        with JournalReader(fusion.state) as reader:
            assert reader.event(alarm["id"])["acknowledged"]["by"] == "Otto"

        (tmp_path / "web.key").write_text("half written")
        with pytest.raises(SteinwatchError, match=r"the old one runs on: TLS cannot use .*web\.key"):
            call("reload", "--state", fusion.state)
        assert request("/api/live", headers=otto).status == 200
        trusting = certify(tmp_path)
        call("reload", "--state", fusion.state)
        assert wait_until(lambda: request("/api/live", headers=otto)).status == 200
        call("backup", tmp_path / "copy", "--state", fusion.state)
        assert list(read_users(tmp_path / "copy")) == ["otto"] and "Traceback" not in fusion.process.log()
