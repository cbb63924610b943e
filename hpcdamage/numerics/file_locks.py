"""Locks on whole files, where the system has them."""

from typing import IO


def lock(file: IO[str], shared: bool = False, wait: bool = True) -> None:
    """Raises BlockingIOError if another holds it, and another OSError if there are no locks."""
    try:
        import fcntl
    except ImportError:
        raise OSError("this system has no flock") from None
    fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | (0 if wait else fcntl.LOCK_NB))
