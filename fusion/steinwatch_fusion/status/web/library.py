"""Plotly's script, from its own package. It is 5 MB, so it is packed once and a browser may keep it."""

import functools
import gzip
import re

from flask import Response, request

from steinwatch_common.extras import require_extra

# Where Plotly adds a style sheet for maps, which the page's policy would refuse with an error at each visit.
_MAP_STYLES = re.compile(r'if\(!document\.getElementById\("[0-9a-f]{64}"\)\)')


def plotly_script() -> Response:
    """Without the package the page has no charts and says so. An upgrade thus stops no fusion."""
    require_extra("web", "a chart", "plotly")
    takes_gzip = request.accept_encodings["gzip"]
    response = Response(_packed() if takes_gzip else gzip.decompress(_packed()), mimetype="text/javascript")
    if takes_gzip:
        response.content_encoding = "gzip"
    response.cache_control.no_cache = True
    response.add_etag()
    response.make_conditional(request)
    return response


@functools.cache
def _packed() -> bytes:
    from plotly.offline import get_plotlyjs

    return gzip.compress(_MAP_STYLES.sub("if(false)", get_plotlyjs()).encode(), compresslevel=4, mtime=0)
