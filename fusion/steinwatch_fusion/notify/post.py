"""One HTTP request to a receiver, with the standard library, so that the base install can notify."""

import base64
import http.client
import json
import urllib.error
import urllib.request
from collections.abc import Mapping
from urllib.parse import unquote_to_bytes, urlsplit

from steinwatch_common import __version__
from steinwatch_common.address import Address
from steinwatch_fusion.notify.errors import DeliveryError

# A server that is given up on may still pass the message on, and would then get it a second time.
TIMEOUT_S = 30.0


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """urllib would follow with a GET and no body, and then report success."""

    def redirect_request(self, *_args: object, **_kwargs: object) -> None:
        return None


def post(url: str, body: object, token: str | None, headers: Mapping[str, str] | None = None) -> None:
    fetch(url, json.dumps(body).encode(), token, {"Content-Type": "application/json", **(headers or {})})


def fetch(
    url: str, data: bytes | None = None, token: str | None = None, headers: Mapping[str, str] | None = None
) -> None:
    """A POST of the `data`, or else a GET."""
    parts = urlsplit(url)
    request = urllib.request.Request(
        parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl(),
        data=data,
        headers={"User-Agent": f"steinwatch/{__version__}", **(headers or {})},
    )
    if token is not None:
        request.add_header("Authorization", f"Bearer {token}")
    elif parts.username is not None:
        secret = unquote_to_bytes(f"{parts.username}:{parts.password or ''}")
        request.add_header("Authorization", f"Basic {base64.b64encode(secret).decode()}")
    # A site's proxy cannot reach this machine's loopback.
    proxies = urllib.request.ProxyHandler({} if Address(parts.hostname or "", 0).is_loopback else None)
    try:
        urllib.request.build_opener(proxies, _NoRedirects).open(request, timeout=TIMEOUT_S).close()
    except urllib.error.HTTPError as error:
        error.close()
        times = error.headers["Retry-After"], error.headers["Date"]
        raise DeliveryError.of_answer(error.code, error.reason, *times) from None
    except OSError as error:
        cause = error.reason if isinstance(error, urllib.error.URLError) else error
        raise DeliveryError(str(getattr(cause, "strerror", None) or cause)) from None
    except http.client.HTTPException:
        raise DeliveryError("the answer is not HTTP; check the port in the url") from None
