"""Passes the core's account of a run to the logger "hybridcg"."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

_loggers: list[Any] = []  # looking one up takes a lock, which a small solve would notice


def find_listener() -> Callable[..., None] | None:
    # Nobody can have asked for a log without importing the module.
    if logging := sys.modules.get("logging"):
        if not _loggers:
            _loggers.append(logging.getLogger("hybridcg"))
        if _loggers[0].isEnabledFor(logging.INFO):
            return partial(_log, _loggers[0])
    return None


def _log(
    logger: Any, is_detail: bool, subject: str, news: str, cost: int, value: float, nfev: int
) -> None:
    (logger.debug if is_detail else logger.info)(
        "at %d: %s %s (cost %d, f = %.12g)", nfev, subject, news, cost, value
    )
