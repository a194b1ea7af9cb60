"""Starts fusion in the Compose network: makes its key and token, and enrols each node that asks.

Asking means writing to the enrolment volume, which only this project's containers mount.
"""

import os
import secrets
import sys
import time
from pathlib import Path
from typing import NoReturn

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import write_whole
from steinwatch_common.keys import FUSION_KEY, ensure_key
from steinwatch_fusion.intake.enrolment import AllowList

STATE, ENROLMENT = Path("/state"), Path("/enrolment")


def enrol_for_ever() -> NoReturn:
    while True:
        for request in sorted(ENROLMENT.glob("*.request")):
            try:
                AllowList(STATE).enrol(request.stem, request.read_text())
            except SteinwatchError as error:
                print(f"error: {request.stem} was not enrolled: {error}", file=sys.stderr)
            request.unlink()
        time.sleep(0.5)


if __name__ == "__main__":
    write_whole(ENROLMENT / "fusion.pub", ensure_key(STATE / FUSION_KEY).public_hex)
    if not (token := Path(os.environ["STEINWATCH_WEB_TOKEN_FILE"])).exists():
        write_whole(token, secrets.token_hex(16), mode=0o600)
    port = os.environ["PUBLISHED_PORT"]
    print(f"the dashboard is at http://127.0.0.1:{port}/#token={token.read_text()}", file=sys.stderr)
    if os.fork() == 0:
        enrol_for_ever()
    os.execvp("steinwatch", ["steinwatch", *sys.argv[1:]])
