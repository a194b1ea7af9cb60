"""The edge agent. Its public face is the `steinwatch-edge` command and its config."""

__all__: list[str] = []
