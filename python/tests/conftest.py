import contextlib
import signal
import threading
import types

import pytest


@pytest.fixture
def interrupt():
    """Solves, while another thread presses Ctrl-C. The first line of the log tells it that the solve has begun."""

    def solve_until_interrupted(solver):
        begun = threading.Event()
        threading.Thread(target=lambda: begun.wait() and signal.raise_signal(signal.SIGINT), daemon=True).start()
        with (
            contextlib.redirect_stdout(types.SimpleNamespace(write=lambda _: begun.set())),
            pytest.raises(KeyboardInterrupt),
        ):
            solver.solve()

    # A shell starts its background jobs with SIGINT ignored, and Python then installs no handler.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield solve_until_interrupted
    signal.signal(signal.SIGINT, before)
