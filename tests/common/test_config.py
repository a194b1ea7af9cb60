from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import pytest

from steinwatch_common.address import Address
from steinwatch_common.config import load
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.text import iso_time, printable
from steinwatch_common.units import format_duration, parse_duration, parse_size
from support.network import one_line_error
from support.processes import STEINWATCH, run


@dataclass(frozen=True)
class Inner:
    depth: int = 1
    mode: Literal["resume", "hold"] = "resume"


@dataclass(frozen=True)
class Outer:
    name: str = ""
    tick_s: float = 1.0
    spool_bytes: int = 0
    quiet: bool = False
    state: Path | None = None
    nodes: tuple[str, ...] = ()
    inner: Inner = field(default_factory=Inner)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **flags):
        (tmp_path / "c.toml").write_bytes(text.encode(encoding))
        return load(Outer, tmp_path / "c.toml", "TEST", flags)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(read, tmp_path, encoding, end):
    lines = ['name = "é"', 'tick = "5min"', 'spool = "2kB"', 'state = "s"', "[inner]", "depth = 1e3"]
    assert read(end.join(lines), encoding) == Outer("é", 300, 2000, state=tmp_path / "s", inner=Inner(1000))


def test_flags_beat_the_environment_which_beats_the_file(read, monkeypatch):
    for name, value in {
        "NAME": "007",
        "TICK": "2s",
        "QUIET": "yes",
        "NODES": "a, b",
        "INNER_DEPTH": "5",
    }.items():
        monkeypatch.setenv(f"TEST_{name}", value)
    assert read('name = "file"\ntick = 9', tick="3s") == Outer("007", 3, 0, True, None, ("a", "b"), Inner(5))
    monkeypatch.setenv("TEST_INNER_DEPTH", "deep")
    with pytest.raises(SteinwatchError, match="TEST_INNER_DEPTH"):
        read("")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("tik = 1", "did you mean 'tick'"),
        ("depth = 1", r"belongs under \[inner\]"),
        ("[inner]\ntick = 1", r"above \[inner\]"),
        ("[inner]\nmode = 'hodl'", "did you mean 'hold'"),
        ("[inner]\ndepth = 1.5", "inner.depth: expected a whole number"),
        ("[inner]\ndepth = true", "whole number"),
        ("[inner]\ndepth = nan", "whole number"),
        ("tick = '1,5s'", "not a duration"),
        ("tick = -1", "not a duration"),
        ("quiet = 'no'", "true or false"),
        ("nodes = 'a'", "must be a list"),
        ("inner = 1", "must be a table"),
        ("name = ", "not valid TOML"),
        ("name =\u00a0'a'", "replace the character"),
    ],
)
def test_a_slip_is_named(read, text, cause):
    with pytest.raises(SteinwatchError, match=cause):
        read(text)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le"])
def test_an_unmarked_encoding_is_not_guessed(read, encoding):
    with pytest.raises(SteinwatchError, match="as UTF-8"):
        read('name = "é"', encoding)


def test_units_addresses_and_text():
    assert [parse_duration(text) for text in ("100ms", "1.5", "2 h", "30d")] == [0.1, 1.5, 7200, 2592000]
    assert [parse_duration(text) for text in ("2h30min", "1 hour 5 minutes")] == [9000, 3900]
    for unclear in ("2h30", "1 30min", "1h2h", "2M", ""):
        with pytest.raises(SteinwatchError, match="not a duration"):
            parse_duration(unclear)
    assert [format_duration(seconds) for seconds in (0.02, 90, 86400 * 14)] == ["20ms", "1.5min", "14d"]
    assert parse_size("1MiB") == 2**20
    assert [str(Address.parse(text)) for text in ("8080", "[::1]:1", "*:2")] == [
        "127.0.0.1:8080",
        "[::1]:1",
        "0.0.0.0:2",
    ]
    assert [iso_time(0), iso_time(10.25)] == ["1970-01-01T00:00:00Z", "1970-01-01T00:00:10.25Z"]
    assert printable("é\x1b[2J\n\u202e") == "é\\x1b[2J\\n\\u202e"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("fusion --tick soon", "not a duration"),
        ("fusion --tick 0", "out of range"),
        ("fusion --listen nowhere", "HOST:PORT"),
        ("fusion --config absent.toml", "cannot read"),
        ("fusion --tik 1", "--tick"),
        ("export --state absent", "holds no journal"),
    ],
)
def test_a_bad_command_gets_one_line(arguments, cause, tmp_path):
    assert cause in one_line_error(run(STEINWATCH, *arguments.split(), cwd=tmp_path))
