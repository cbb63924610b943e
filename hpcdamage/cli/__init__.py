"""Process set-up and exit codes: 0 done, 2 bad input, 75 stopped with a checkpoint, 1 otherwise."""

import atexit
import gc
import io
import sys
import time

from hpcdamage.cluster import launcher, stops
from hpcdamage.errors import InputError, RunError, Stopped, printable

STARTED = time.monotonic()
_OBJECTS_BETWEEN_COLLECTIONS = 20_000  # Python's own is 700; more would keep garbage for longer


def main() -> None:
    launcher.limit_threads()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # users' names may not fit a batch log's locale
    if sys.argv[1:2] == ["run"]:
        stops.catch_signals()  # so that a signal during the imports is not fatal
    # Imports make a million objects and little garbage, and each full collection would walk them
    # all. Ranks wait for one another, so any rank's pause is everyone's.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    from hpcdamage.cli.commands import app

    try:
        app(prog_name="hpcdamage")
    except (InputError, RunError, Stopped) as error:
        if isinstance(error, Stopped):
            message, code = f"Stopped by {error}. The same command resumes from the checkpoint.", 75
        else:
            message, code = f"error: {error}", 2 if isinstance(error, InputError) else 1
        if launcher.is_first_process():
            print(printable(message), file=sys.stderr, flush=True)
        elif code != 75:
            time.sleep(0.5)  # a launcher may end rank 0 as soon as another rank fails
        sys.exit(code)
