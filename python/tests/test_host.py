"""The package as a guest in its process. Each program runs in one of its own."""

import subprocess
import sys

import pytest

LONG_SOLVE = """
import signal, threading, time, numpy as np, stageqp
random = np.random.default_rng(0)
M = random.normal(size=(400, 400))
solver = stageqp.Solver(P=M @ M.T, c=M[0], G=random.normal(size=(800, 400)), h_u=0.01, warm_start=0)
"""


def run(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=100, **options)


@pytest.mark.parametrize("verbose", [0, 1])
def test_a_program_ends_while_a_daemon_thread_solves(verbose):
    program = f"""
class Slow:
    def __del__(self, sleep=time.sleep):
        sleep(0.2)
forever = eval("lambda solver: [solver.solve() for _ in range(9999)]", {{}})
threading.Thread(target=forever, args=[solver.set_options(verbose={verbose})], daemon=True).start()
slow = Slow()
time.sleep(0.02)
raise SystemExit(7)
"""
    ended = run("-c", LONG_SOLVE + program)
    assert (ended.returncode, ended.stderr) == (7, "")


def test_a_signal_handler_is_refused_the_busy_solver_and_may_use_another():
    program = """
other, seen = stageqp.Solver(c=[1], x_l=0), []
def handle(*_):
    try:
        solver.reset()
    except stageqp.Error as error:
        signal.setitimer(signal.ITIMER_REAL, 0)
        seen.append((error.code, other.solve().status))
signal.signal(signal.SIGALRM, handle)
signal.setitimer(signal.ITIMER_REAL, 0.005, 0.005)
while not seen:
    assert solver.solve().status == "solved"
print(*seen[0])
"""
    assert run("-c", LONG_SOLVE + program).stdout == "14 solved\n"


def test_it_runs_where_memory_may_not_be_writable_and_executable():
    program = """
import ctypes, numpy
PR_SET_MDWE = 65
if ctypes.CDLL(None).prctl(PR_SET_MDWE, *map(ctypes.c_ulong, (1, 0, 0, 0))):
    raise SystemExit(3)
import stageqp
raise SystemExit(stageqp.Solver(c=[1], x_l=0, verbose=1).solve().status != "solved")
"""
    ended = run("-c", program)
    if ended.returncode == 3:
        pytest.skip("the kernel is older than Linux 6.3")
    assert ended.returncode == 0 and "solved after" in ended.stdout


def test_the_command_is_in_the_package():
    text = "NAME\nROWS\n N c\nCOLUMNS\n x c 2\nBOUNDS\n LO b x 3\nENDATA\n"
    ended = run("-m", "stageqp", "--json", "--eps_abs=1e-9", "-", input=text)
    assert ended.returncode == 0 and '"status": "solved"' in ended.stdout
    assert run("-m", "stageqp", "--no-such-option").returncode == 2
