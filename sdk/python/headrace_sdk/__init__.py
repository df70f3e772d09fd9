"""Connectors and SQL functions for Headrace and Bundlebase."""

from headrace_sdk._server import serve, serve_function
from headrace_sdk._types import Connector, Function, Location, StableUrl

__all__ = ["Connector", "Function", "Location", "StableUrl", "serve", "serve_function"]
