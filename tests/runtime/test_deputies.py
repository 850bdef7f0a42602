"""A deputy gives what its tool would give here, whatever happens to its process."""

import os
import sys
import time

import psutil
import pytest

from tts_torch.runtime.deputies import Deputy
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.parallel import read_ahead


class Evaluated:
    """Stands for a job in a pickle, since another process cannot import a test."""

    def __init__(self, code):
        self.code = code

    def __call__(self, tool):
        return eval(self.code)(tool)

    def __reduce__(self):
        return eval, (self.code,)


WHERE = Evaluated("lambda tool: (tool, __import__('os').getpid())")


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def deputy():
    deputy = Deputy("tool")
    yield deputy
    deputy.end()
    assert deputy._process is None or not psutil.pid_exists(deputy._process.pid)


def test_answers_and_logs_come_back_and_a_real_fault_is_raised_here(deputy, caplog):
    deputy.start(Evaluated("lambda tool: print('noise', flush=True)"))
    wait_until(lambda: deputy.is_ready)
    large = [
        deputy.begin(Evaluated(f"lambda tool: {letter * 200_000!r}")) for letter in "abc"
    ]  # more than a pipe holds
    warning = deputy.begin(Evaluated("lambda tool: __import__('logging').getLogger('tts_torch').warning('%d%%', 5)"))
    where, fault, after = map(deputy.begin, [WHERE, Evaluated("lambda tool: 1 / 0"), WHERE])
    assert [set(result()) for result in large] == [{"a"}, {"b"}, {"c"}] and not caplog.messages
    assert warning() is None and caplog.messages == ["5%"]
    assert where() == ("tool", deputy._process.pid)
    with pytest.raises(ZeroDivisionError):
        fault()
    assert after() == ("tool", os.getpid()) and not deputy.is_ready


def test_a_process_that_cannot_start_is_never_ready(deputy, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    deputy.start(WHERE)
    assert not deputy.is_ready and deputy._has_failed


def test_ending_does_not_wait_for_a_job_or_for_room_in_the_pipe(deputy):
    deputy.start(Evaluated("lambda tool: __import__('time').sleep(3000)"))
    deputy.begin(Evaluated(f"lambda tool: {'a' * 200_000!r}"))
    assert not deputy.is_ready


@pytest.mark.parametrize("count", [0, 2, 9])
def test_reading_ahead_keeps_the_order_and_what_came_before_bad_input(count):
    def numbers():
        for number in range(5):
            taken.append(number)
            yield number
        raise TtsError("bad")

    taken, seen = [], []
    with pytest.raises(TtsError):
        for number in read_ahead(numbers(), lambda: count):
            seen.append((number, len(taken)))
    assert seen == [(number, min(number + count + 1, 5)) for number in range(5)]
