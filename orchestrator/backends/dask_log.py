"""Dask's own log would only repeat, in its terms, what the campaign's log says."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_LOGGERS = ("distributed", "dask_jobqueue")


class _Silence:
    """It lasts while any cluster is open. A driver's own cluster and a pool may close in either order."""

    def __init__(self) -> None:
        self._lock, self._clusters = threading.Lock(), 0
        self._levels: dict[logging.Logger, int] = {}

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._clusters:
                self._levels = {logger: logger.level for logger in map(logging.getLogger, _LOGGERS)}
                for logger in self._levels:
                    logger.setLevel(logging.CRITICAL)
            self._clusters += 1
        try:
            yield
        finally:
            with self._lock:
                self._clusters -= 1
                if not self._clusters:
                    for logger, level in self._levels.items():
                        logger.setLevel(level)


silenced = _Silence().held
