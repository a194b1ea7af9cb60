"""The Docker engine, and one run's containers and network on it."""

import contextlib
import io
import logging
import secrets
import tarfile
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from steinwatch_common.errors import SteinwatchError

if TYPE_CHECKING:
    from docker import DockerClient
    from docker.models.containers import Container

RUN_LABEL = "steinwatch.run"
USER_ID = 5570  # the images' user
_TIMEOUT_S = 180

log = logging.getLogger(__name__)


def connect() -> "DockerClient":
    try:
        import docker
    except ImportError:
        raise SteinwatchError("the Docker SDK is missing; run: pip install 'docker>=7'") from None
    try:
        client = docker.from_env(timeout=_TIMEOUT_S)
        client.ping()
    except (docker.errors.DockerException, OSError) as error:
        if "Permission denied" in str(error):
            raise SteinwatchError("this user may not use the Docker engine; join the group docker") from None
        raise SteinwatchError("no Docker engine answers; install and start one, or set DOCKER_HOST") from None
    return client


class Sandbox:
    """Whatever it makes carries this run's own label, by which alone it is found and removed."""

    def __init__(self, client: "DockerClient") -> None:
        self.name = f"steinwatch-{secrets.token_hex(4)}"
        self._client = client
        self._labels = {RUN_LABEL: self.name}

    def create_network(self) -> None:
        self._client.networks.create(self.name, internal=True, labels=self._labels)

    def host(self, role: str) -> str:
        return f"{self.name}-{role}"

    def create(self, role: str, image: str, command: list[str], **options: Any) -> "Container":
        """A container that is not yet started, on this run's network unless `network_mode` says otherwise."""
        if "network_mode" not in options:
            options["network"] = self.name
        return self._client.containers.create(
            image,
            command,
            name=self.host(role),
            labels=self._labels,
            cap_drop=["ALL"],
            security_opt=["no-new-privileges"],
            read_only=True,
            tmpfs={"/tmp": ""},
            **options,
        )

    def containers(self) -> list["Container"]:
        found: list[Container] = self._client.containers.list(all=True, filters=self._filters())
        return found

    def remove(self) -> None:
        """A container's volume is anonymous, and goes with it."""
        for container in self.containers():
            with self._reporting(container.name):
                container.remove(force=True, v=True)
        for network in self._client.networks.list(filters=self._filters()):
            with self._reporting(network.name):
                network.remove()

    def _filters(self) -> dict[str, Any]:
        return {"label": f"{RUN_LABEL}={self.name}"}

    @contextlib.contextmanager
    def _reporting(self, name: str | None) -> Iterator[None]:
        try:
            yield
        except OSError as error:  # the SDK's errors are OSErrors; the rest must still go
            log.warning("could not remove %s: %s", name, error)


def put_files(container: "Container", files: Mapping[str, bytes]) -> None:
    """Write files into the container's state volume, for its user alone."""
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as tar:
        for folder in {name.rpartition("/")[0] for name in files} - {""}:
            entry = tarfile.TarInfo(folder)
            entry.type, entry.mode, entry.uid, entry.gid = tarfile.DIRTYPE, 0o700, USER_ID, USER_ID
            tar.addfile(entry)
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size, entry.mode, entry.uid, entry.gid = len(data), 0o600, USER_ID, USER_ID
            tar.addfile(entry, io.BytesIO(data))
    container.put_archive("/state", archive.getvalue())


def get_file(container: "Container", path: str) -> bytes:
    chunks, _ = container.get_archive(path)
    with tarfile.open(fileobj=io.BytesIO(b"".join(chunks))) as tar:
        file = tar.extractfile(tar.getmembers()[0])
        assert file is not None
        return file.read()
