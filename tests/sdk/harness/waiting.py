"""Waits for what another process does in its own time."""

import time


def wait_until(condition):
    """Returns the condition's first true result."""
    deadline, pause = time.monotonic() + 60, 0.001
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(pause)
        pause = min(pause * 1.5, 0.01)
    return found
