"""Starts fusion in the Compose network: makes its key and token, and enrols each node that asks.

Asking means writing to the enrolment volume, which only this project's containers mount.
"""

import os
import secrets
import subprocess
import sys
import time
from pathlib import Path
from typing import NoReturn

STATE, ENROLMENT = Path("/state"), Path("/enrolment")


def write_whole(file: Path, text: str) -> None:
    draft = file.with_suffix(".draft")
    draft.touch(mode=0o600)
    draft.write_text(text)
    draft.rename(file)


def enrol_for_ever() -> NoReturn:
    while True:
        for request in sorted(ENROLMENT.glob("*.request")):
            # It prints its own error, and a request that failed once would fail again.
            subprocess.run(
                ["steinwatch", "enrol", request.stem, request.read_text().strip(), "--state", STATE]
            )
            request.unlink()
        time.sleep(0.5)


if __name__ == "__main__":
    key = subprocess.check_output(["steinwatch", "keygen", "--state", STATE], text=True)
    write_whole(ENROLMENT / "fusion.pub", key)
    if not (token := Path(os.environ["STEINWATCH_WEB_TOKEN_FILE"])).exists():
        write_whole(token, secrets.token_hex(16))
    port = os.environ["PUBLISHED_PORT"]
    print(f"the dashboard is at http://127.0.0.1:{port}/#token={token.read_text()}", file=sys.stderr)
    if os.fork() == 0:
        enrol_for_ever()
    os.execvp("steinwatch", ["steinwatch", *sys.argv[1:]])
