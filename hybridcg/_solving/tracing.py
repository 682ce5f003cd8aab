"""Passes the core's account of a run to the logger "hybridcg"."""

import sys
from functools import partial
from typing import TYPE_CHECKING

from hybridcg._core.python.bridge import Solve

if TYPE_CHECKING:
    from logging import Logger

_loggers: "list[Logger]" = []  # looking one up takes a lock, which a small solve would notice


def listen_if_wanted(solve: Solve) -> None:
    # Nobody can have asked for a log without importing the module.
    if logging := sys.modules.get("logging"):
        if not _loggers:
            _loggers.append(logging.getLogger("hybridcg"))
        if _loggers[0].isEnabledFor(logging.INFO):
            solve.on_event(partial(_log, _loggers[0]))


def _log(
    logger: "Logger", is_detail: bool, subject: str, news: str, cost: int, value: float, nfev: int
) -> None:
    (logger.debug if is_detail else logger.info)(
        "at %d: %s %s (cost %d, f = %.12g)", nfev, subject, news, cost, value
    )
