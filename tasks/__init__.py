"""The CASA tasks. The Stimela cabs and an example recipe lie beside them, as YAML."""

from .casa_catalogue import mlcleancat
from .casa_task import mlclean

__all__ = ["mlclean", "mlcleancat"]
