"""With this folder on PYTHONPATH, a worker misbehaves on CPIs whose time_ns is one of a few small numbers.

No real CPI is known to crash or hang the estimator, so the tests have to plant some. With $PRETEND_CACHE, a
worker also compiles a trifle at its start unless that file exists, and then tries to make the file.
With $BROKEN_START it cannot start.
"""

import contextlib
import os
import signal
import sys
import time
from pathlib import Path

CRASH, HANG, DEFECT, SLOW = 1, 2, 3, 4


def _plant():
    from immle import pipeline

    step = pipeline.step

    def faulty_step(state, cpi, *settings):
        if cpi.time_ns == CRASH:
            os.kill(os.getpid(), signal.SIGUSR1)  # fatal, and leaves no core file
        if cpi.time_ns == DEFECT:
            raise ZeroDivisionError("planted")
        if cpi.time_ns in (HANG, SLOW):
            time.sleep(3600 if cpi.time_ns == HANG else 0.01)
        return step(state, cpi, *settings)

    pipeline.step = faulty_step


def _plant_compiling(cache):
    import numba

    from immle import pipeline

    warm_up = pipeline.warm_up

    def compiling_warm_up(settings):
        if not cache.exists():
            numba.njit(lambda: 0)()
        warm_up(settings)
        with contextlib.suppress(FileNotFoundError):
            cache.touch()

    pipeline.warm_up = compiling_warm_up


def _plant_broken_start():
    from immle import pipeline

    def broken_warm_up(settings):
        raise EOFError("planted")

    pipeline.warm_up = broken_warm_up


if "immle_service.pools.local_worker" in sys.orig_argv:
    _plant()
    if "BROKEN_START" in os.environ:
        _plant_broken_start()
    if "PRETEND_CACHE" in os.environ:
        _plant_compiling(Path(os.environ["PRETEND_CACHE"]))
