"""The public interface for programs that deliver their own readings."""

from steinwatch_edge.delivery.agent import Agent
from steinwatch_edge.delivery.probe import LinkReport, probe_link
from steinwatch_edge.delivery.settings import LinkSettings
from steinwatch_edge.sampling.limits import Limit

__all__ = ["Agent", "Limit", "LinkReport", "LinkSettings", "probe_link"]
