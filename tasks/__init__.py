"""The CASA task `mlclean`. The Stimela cabs and an example recipe lie beside it, as YAML."""

from .casa_task import mlclean

__all__ = ["mlclean"]
