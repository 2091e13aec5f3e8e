import signal
import sys
import threading

import pytest
import stageqp


@pytest.fixture
def interrupt():
    """Solves, and has another thread press Ctrl-C once the solve has first asked whether to stop."""

    def solve_until_interrupted(solver):
        begun = threading.Event()

        def watch(frame, *_):
            if frame.f_code is stageqp._handles._should_stop.__code__:
                sys.setprofile(None)
                begun.set()

        threading.Thread(target=lambda: begun.wait() and signal.raise_signal(signal.SIGINT), daemon=True).start()
        sys.setprofile(watch)
        with pytest.raises(KeyboardInterrupt):
            solver.solve()

    # A shell starts its background jobs with SIGINT ignored, and Python then installs no handler.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield solve_until_interrupted
    sys.setprofile(None)
    signal.signal(signal.SIGINT, before)
