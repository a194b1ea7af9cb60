import pytest

from steinwatch_common import SteinwatchError
from steinwatch_fusion.daemon.config import load_config
from steinwatch_fusion.notify.settings import NotifySettings
from steinwatch_fusion.settings.web import WebSettings
from support.operating import TOKEN

URL = 'url = "http://127.0.0.1:1/x"\n'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[web]\ntoken = "short"', "under 16 characters"),
        ('[web]\ntoken = "two words that are long"', "one word of ASCII"),
        (f'[web]\ntoken = "{TOKEN}"\ntoken_file = "t"', "keep one"),
        ('[web]\ntokn = "x"', "did you mean 'token'"),
        ("[[notify]]\n", "url' is missing"),
        ('[[notify]]\nurl = "localhost:9093"', "write http://"),
        ('[[notify]]\nurl = "file:///tmp/x"\nkind = "webhook"', "write http://"),
        ('[[notify]]\nurl = "ntfy://127.0.0.1/x"\ntoken = "t"', "token in the url"),
        ('[[notify]]\nurl = "http://127.0.0.1:99999"', "write http://"),
        ('[[notify]]\nurl = "http://a..b/"', "write http://"),
        ('[[notify]]\nurl = "http://127.0.0.1/a b"', "percent-encode"),
        ('[[notify]]\nurl = "http://me:pw@127.0.0.1/"\ntoken = "t"', "keep one"),
        (f'[[notify]]\n{URL}kind = "alertmanger"', "did you mean 'alertmanager'"),
        (f'[[notify]]\n{URL}events = ["alarms"]', "did you mean 'alarm'"),
        (f"[[notify]]\n{URL}events = []", "at least one"),
        (f'[[notify]]\n{URL}resolve_after = "1h"', "is for kind"),
        (f'[[notify]]\n{URL}kind = "alertmanager"\nresolve_after = 0', "out of range"),
        (f'[[notify]]\n{URL}kind = "alertmanager"\nevents = ["node"]', "alarms and outages only"),
        (f'[[notify]]\n{URL}labels = {{"my site" = "x"}}', "cannot name a label"),
        (f'[[notify]]\n{URL}severity = "high"', "choose from info, warning, critical"),
        (f"[[notify]]\n{URL}groups = []", "groups holds no name"),
        (f'[[notify]]\n{URL}streams = [" "]', "streams holds no name"),
        (f'[[notify]]\n{URL}groups = ["cold"]', "add ..group.. tables"),
        (f'[[notify]]\n{URL}groups = ["clod"]\n[[group]]\nname = "cold"\nstreams = ["a"]', "mean 'cold'"),
        (f"[[notify]]\n{URL}remind_every = 0", "remind_every is out of range"),
        (f'[[notify]]\n{URL}after = "soon"', "not a duration"),
        (f'[[notify]]\n{URL}after = "1h"\nkind = "alertmanager"', "times its own messages"),
        (f'[[notify]]\n{URL}after = "1h"\nevents = ["alarm", "notice"]', "nobody answers a 'notice'"),
        (f'[[notify]]\n{URL}remind_every = "1h"\nevents = ["ack"]', 'add "alarm"'),
        ('heartbeat = "example.test/x"', "heartbeat is not valid"),
        (f'[[notify]]\n{URL}heartbeat = "http://127.0.0.1:1"', r"move heartbeat above \[\[notify"),
        (f'[[notify]]\n{URL}group = "cold"', "did you mean 'groups'"),
        ('timezone = "Europe/Berln"', "not a known time zone"),
        ('[publish]\nbroker = "mqtt://127.0.0.1"', "write HOST"),
        ('[publish]\ntopic = "site/#"', "topic cannot be"),
        ('[publish]\npassword_file = "p"', "needs a username"),
    ],
)
def test_a_bad_setting_is_named_with_its_fix(tmp_path, text, words):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(SteinwatchError, match=words):
        load_config(tmp_path / "c.toml", {})


def test_the_environment_sets_the_token_and_the_receivers(monkeypatch):
    monkeypatch.setenv("STEINWATCH_WEB_TOKEN", "1234567890123456")
    monkeypatch.setenv("STEINWATCH_NOTIFY", '[{kind = "alertmanager", url = "http://127.0.0.1:1"}]')
    config = load_config(None, {})
    assert config.web.token == "1234567890123456"
    assert config.notify == (NotifySettings(kind="alertmanager", url="http://127.0.0.1:1"),)


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16", "utf-32"])
def test_a_token_file_is_read_as_editors_save_it(tmp_path, encoding):
    (tmp_path / "t").write_bytes(f" {TOKEN}\r\n\r\n".encode(encoding))
    assert WebSettings(token_file=tmp_path / "t").with_token_read().token == TOKEN


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "cannot read"),
        (b"\n", "holds no token"),
        (b"\xe9" * 20, "holds no token"),
        (b"abc", "under 16"),
    ],
)
def test_a_bad_token_file_never_means_no_token(tmp_path, content, words):
    if content is not None:
        (tmp_path / "t").write_bytes(content)
    with pytest.raises(SteinwatchError, match=words):
        WebSettings(token_file=tmp_path / "t").with_token_read()
