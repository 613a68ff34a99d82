"""The timeout off the main thread, which is also how it works on Windows."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

from fedbai_env import RoundAgent, evaluate
from fedbai_env.harness.episode import Outcome
from fedbai_env.workers.deadline import deadline
from helpers import wait_until


class Stuck(RoundAgent):
    def plan(self, observation):
        end = time.monotonic() + 60
        while time.monotonic() < end:
            time.sleep(0.01)
        raise AssertionError("Nothing interrupted the loop.")


def in_a_thread(function, *args, **options):
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(function, *args, **options).result()


def test_an_agent_stuck_in_one_decision_times_out():
    result = in_a_thread(evaluate, Stuck(), trials=2, timeout=0.05)
    assert result.records["outcome"].tolist() == [Outcome.TIMED_OUT] * 2


def test_a_deadline_that_was_met_leaves_no_thread_behind():
    def meet():
        before = set(threading.enumerate())
        with deadline(1000):
            (watchdog,) = set(threading.enumerate()) - before
        wait_until(lambda: not watchdog.is_alive())

    in_a_thread(meet)
