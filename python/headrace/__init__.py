"""Headrace runs data connectors unmodified and commits rows together with their checkpoint."""

from headrace import _native

__version__ = _native.version()
