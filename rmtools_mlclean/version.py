"""The version of the package and of the files it writes."""

__version__ = "0.3.0"

# Stored in component tables, JSON and resume state. Raise it only with a tested migration.
FORMAT_VERSION = 1

VERSIONS = {"formatVersion": FORMAT_VERSION, "version": __version__}
