"""From a panel to its tables: preparing, learning, fitting, publishing and the final forecast."""

from nightcast.workflow.api.mable import Mable
from nightcast.workflow.api.panel import Panel

__all__ = ["Mable", "Panel"]
