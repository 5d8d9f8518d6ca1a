"""Wiring from files through the engine to files. Internal."""
