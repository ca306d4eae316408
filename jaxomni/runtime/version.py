"""The release, below everything that names it."""

__version__ = "0.2.0"
