"""The engine's errors as exceptions."""

from typing import Any


class HeadraceError(Exception):
    """`result` is what the command would have printed, such as the rows that it did commit."""

    def __init__(self, result: dict[str, Any]) -> None:
        super().__init__(result)
        self.result = result
        self.category: str = result["error"]["category"]
        self.retryable: bool = result["error"]["retryable"]

    def __str__(self) -> str:
        return str(self.result["error"]["message"])


class ConfigError(HeadraceError):
    """The settings or the pipeline are wrong."""


class AuthError(HeadraceError):
    """Credentials were refused, or do not allow enough."""


class DataError(HeadraceError):
    """The rows, their schema or their encoding are wrong."""


class TransientError(HeadraceError):
    """The network, a database or a rate limit still failed after the retries."""


class ConflictError(HeadraceError):
    """Another writer committed to the bundle first."""


BY_CATEGORY: dict[str, type[HeadraceError]] = {
    "config": ConfigError,
    "conflict": ConflictError,
    **dict.fromkeys(["auth", "permission"], AuthError),
    **dict.fromkeys(["data", "schema", "frame"], DataError),
    **dict.fromkeys(["rate_limit", "transient_network", "transient_db"], TransientError),
}
