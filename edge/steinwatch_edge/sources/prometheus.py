"""A page of metrics in Prometheus's text format, as exporters serve it."""

import base64
import http.client
import io
import logging
import math
import re
import ssl
import time
import urllib.error
import urllib.request
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.limits import READINGS_PER_ROW
from steinwatch_common.line_protocol import SeriesNames
from steinwatch_common.names import Kind
from steinwatch_edge.sources.base import Fault, Polled, Readings
from steinwatch_edge.sources.notices import Notices
from steinwatch_edge.sources.secret import read_secret
from steinwatch_edge.sources.values import excerpt

log = logging.getLogger(__name__)

_PAGE_BYTES, _LINE_BYTES = 8 << 20, 16 << 10
_METRIC = re.compile(r"[^{\s]*")
# What an exporter says of itself, constants, and the steps of histograms.
_HOUSEKEEPING = re.compile(r"(go|process|promhttp|python|\w*scrape)_.*|.*_(info|created|bucket)")
_UNITS = {
    **{"celsius": "°C", "volts": "V", "amperes": "A", "amps": "A", "watts": "W", "joules": "J"},
    **{"hertz": "Hz", "seconds": "s", "bytes": "B", "meters": "m", "grams": "g", "percent": "%"},
}


@dataclass(frozen=True, kw_only=True)
class Prometheus(Polled):
    kind = "prometheus"

    url: str
    fields: tuple[str, ...] = ()  # patterns of metrics' or of sensors' names
    token_file: Path | None = None
    username: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not re.fullmatch(r"https?://[^\s/@]+(/[!-~]*)?", self.url):
            raise SteinwatchError(
                "url must be like http://HOST:9100/metrics, with any password in password_file"
            )
        if self.password_file and self.username is None:
            raise SteinwatchError("a password needs a username; add one")

    def unit_of(self, field: str) -> str | None:
        metric = field.partition("/")[0].removesuffix("_total")
        return None if "_per_" in metric else _UNITS.get(metric.rpartition("_")[2])

    def kind_of(self, field: str) -> Kind | None:
        return "counter" if field in self._counters else None

    def read(self) -> Readings:
        readings: dict[str, float | Fault | None] = {}
        unmatched = set(self.fields)
        for metric, name, value, counts in self._samples(self._fetch()):
            matched = {each for each in self.fields if fnmatchcase(metric, each) or fnmatchcase(name, each)}
            if matched or not self.fields:
                unmatched -= matched
                readings[name] = Fault("the page has this series twice") if name in readings else value
                if counts and len(self._counters) < READINGS_PER_ROW:
                    self._counters.add(name)
            if len(readings) > READINGS_PER_ROW:
                raise Fault(f"the page has over {READINGS_PER_ROW:,} series; list the wanted ones in fields")
        if not readings:
            raise Fault("the page has no series that is wanted; check url and fields")
        for pattern in unmatched:
            self._warn(f"no series on the page matches {pattern!r}")
        return readings

    def _samples(self, page: io.BytesIO) -> Iterator[tuple[str, str, float | None, bool]]:
        """Line by line, so that a bad one costs only itself, and one that is not wanted costs little."""
        family, kind, good, bad = "", "", False, None
        for data in page:
            line = data[:_LINE_BYTES].decode("utf-8-sig", errors="replace").strip()
            if line.startswith("# TYPE ") and len(words := line.split()) == 4:
                family, kind, good = words[2], words[3], True
            elif line and not line.startswith("#") and self._may_be_wanted(_METRIC.findall(line)[0]):
                try:
                    ((sample,),) = (each.samples for each in text_string_to_metric_families(line))
                    value = float(sample.value)
                except (ValueError, IndexError, OverflowError):
                    bad = bad or excerpt(line)
                    continue
                good, metric = True, sample.name
                counts = metric.startswith(family) and kind == "counter"
                counts |= metric.endswith("_total") and (kind, family) != ("gauge", metric)
                counts |= metric in (f"{family}_sum", f"{family}_count") and kind in ("summary", "histogram")
                name = self._series.name(metric, sample.labels)
                yield metric, name, None if math.isnan(value) else value, counts
        if bad and not good:
            raise Fault("the page is not in Prometheus's text format; check url", bad)
        if bad:
            self._warn(f"a line of the page is left out, as it is not NAME{{LABELS}} VALUE: {bad}")

    def _may_be_wanted(self, metric: str) -> bool:
        if not self.fields:
            return not _HOUSEKEEPING.fullmatch(metric)
        return not metric or any(fnmatchcase(metric, each.partition("/")[0]) for each in self.fields)

    def _fetch(self) -> io.BytesIO:
        request = urllib.request.Request(self.url, headers={"Accept": "text/plain;version=0.0.4"})
        if authorization := self._authorization():
            request.add_unredirected_header("Authorization", authorization)
        page, deadline_s = io.BytesIO(), time.monotonic() + self.timeout_s
        try:
            with self._opener.open(request, timeout=self.timeout_s) as reply:
                while page.write(reply.read1(1 << 16)):
                    if page.tell() > _PAGE_BYTES:
                        raise Fault(f"the page is over {_PAGE_BYTES >> 20} MiB; have the exporter serve less")
                    if time.monotonic() > deadline_s:
                        raise TimeoutError("timed out")
                if reply.length:  # a value may have lost its last digits
                    raise Fault("the page was cut short")
        except urllib.error.HTTPError as error:
            error.close()
            advice = "token_file, or username and password_file" if error.code in (401, 403) else "url"
            raise Fault(f"the server answers {error.code}; check {advice}") from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            cause = getattr(error, "reason", error)
            raise Fault(f"cannot fetch {self.url}; check url and the exporter", str(cause)) from None
        page.seek(0)
        return page

    def _authorization(self) -> str | None:
        if self.username is None:
            token = read_secret(self.token_file, "token_file")
            if token and not (token.isascii() and token.isprintable()):
                raise Fault(f"{self.token_file} holds more than a token; correct it")
            return token and f"Bearer {token}"
        pair = f"{self.username}:{read_secret(self.password_file, 'password_file') or ''}"
        return f"Basic {base64.b64encode(pair.encode()).decode()}"

    @cached_property
    def _opener(self) -> urllib.request.OpenerDirector:
        handlers: list[urllib.request.BaseHandler] = [urllib.request.ProxyHandler({})]
        if self.ca_file:
            try:
                context = ssl.create_default_context(cafile=self.ca_file)
            except OSError as error:
                raise Fault(f"cannot load {self.ca_file}: {error.strerror}; give a PEM certificate") from None
            handlers.append(urllib.request.HTTPSHandler(context=context))
        return urllib.request.build_opener(*handlers)

    @cached_property
    def _series(self) -> SeriesNames:
        return SeriesNames(self._warn)

    @cached_property
    def _counters(self) -> set[str]:
        return set()

    @cached_property
    def _warn(self) -> Notices:
        return Notices(log, self.label)
