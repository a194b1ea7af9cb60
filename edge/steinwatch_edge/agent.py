"""The public interface for programs that deliver their own readings."""

from steinwatch_edge.delivery.agent import Agent
from steinwatch_edge.delivery.probe import LinkReport, probe_link
from steinwatch_edge.delivery.settings import LinkSettings

__all__ = ["Agent", "LinkReport", "LinkSettings", "probe_link"]
