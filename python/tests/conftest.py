import signal

import pytest


@pytest.fixture
def ctrl_c_raises():
    """A shell starts its background jobs with SIGINT ignored, and Python then installs no handler."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
