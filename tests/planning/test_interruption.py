import os
import pty
import signal
import subprocess
import termios
import time

import pytest
from reference import SOLVERS

HARD = """
import signal, sys, numpy as np, assortopt as ao
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits "ignore".
rng = np.random.default_rng(0)
choice = ao.MixedMNL(rng.lognormal(0, 3, (30, 150)) / 50, np.full(30, 1 / 30))
family = ao.Knapsack(rng.uniform(1, 2, 150), 25) & ao.Knapsack(rng.uniform(1, 2, 150), 25)
model = ao.Model(rng.uniform(1, 9, 150), choice, family)
ao.available_solvers()
print("ready", flush=True)
try:
    plan = model.solve(sys.argv[1], sys.argv[2] or None, time_limit=float(sys.argv[3]))
    print(plan.status, plan.revenue < plan.bound < 9)
except KeyboardInterrupt:
    print("interrupted")
"""
ORACLES = [(solver, "milp") for solver in SOLVERS] + [("highs", "branch-and-bound")]


@pytest.mark.parametrize(("solver", "oracle"), [*ORACLES, ("highs", "")])
def test_the_time_limit_holds_inside_an_oracle_that_would_take_hours(python, solver, oracle):
    assert python(HARD, solver, oracle, 1).communicate(timeout=60)[0] == "ready\ntime_limit True\n"


@pytest.mark.parametrize(("solver", "oracle"), ORACLES)
def test_ctrl_c_stops_an_oracle_that_would_take_hours(python, solver, oracle):
    process = python(HARD, solver, oracle, "inf")
    process.stdout.readline()
    time.sleep(1.5)
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=60)[0] == "interrupted\n"


def test_a_long_solve_shows_progress_on_a_terminal_only(python):
    terminal, screen = pty.openpty()
    termios.tcsetwinsize(screen, (24, 100))
    shown = python(HARD, "highs", "", 3, stderr=screen)
    piped = python(HARD, "highs", "", 3, stderr=subprocess.PIPE)
    assert piped.communicate(timeout=60)[1] == ""
    shown.wait(60)
    os.close(screen)
    assert b"revenue" in os.read(terminal, 10_000)
    os.close(terminal)
