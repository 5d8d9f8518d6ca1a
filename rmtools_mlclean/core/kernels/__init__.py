"""The compiled fit. Only `core.engine` calls into it."""
