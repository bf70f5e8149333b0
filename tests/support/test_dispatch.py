"""Workers that lose a plan, executors that fail, and failures inside a kernel."""

import functools
import threading
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future

import pytest

from polyapost_py.support import dispatch, jit
from polyapost_py.support.threads import in_parallel


class Squares:
    def run(self, numbers):
        return [k * k for k in numbers]


class AtOnce(Executor):
    _max_workers = 2

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


def test_a_plan_that_others_have_pushed_out_is_sent_again():
    runs = [dispatch.dispatch(Squares(), 6, AtOnce()) for _ in range(dispatch._PLANS_KEPT + 1)]
    found = [[] for _ in runs]
    for _ in range(6):
        for squares, run in zip(found, runs):
            squares += next(run)[1]
            assert len(dispatch._plans) <= dispatch._PLANS_KEPT
    assert [sorted(squares) for squares in found] == [[0, 1, 4, 9, 16, 25]] * len(runs)


@pytest.mark.parametrize("error", [BrokenExecutor("a shutdown by force"), RuntimeError("no room")])
def test_an_executors_own_error_is_passed_on_and_waiting_work_is_cancelled(error):
    waiting = Future()

    class Failing(AtOnce):
        def submit(self, function, key, parcel, numbers):
            if numbers.start:
                raise error
            return waiting

    with pytest.raises(type(error)) as caught:
        dispatch.run_all(Squares(), 6, Failing())
    assert caught.value is error and waiting.cancelled()


def test_the_error_of_one_thread_is_raised_and_not_the_cancelling_of_the_others():
    stop, started = threading.Event(), threading.Event()

    def job(index):
        if index:
            started.wait(10)
            raise ZeroDivisionError
        started.set()
        stop.wait(10)
        raise CancelledError

    with pytest.raises(ZeroDivisionError):
        in_parallel(job, 2, 2, stop)


def test_a_job_that_is_cancelled_for_no_failure_of_ours_is_not_passed_over():
    def job(_):
        raise CancelledError

    with pytest.raises(CancelledError):
        in_parallel(job, 2, 2)


@jit.inline
def doubled(x):
    return 2 * x


def test_an_uncompiled_kernel_does_not_compile_its_helpers():
    assert jit.light_kernel(lambda x: 0)(lambda x: doubled(x) + 1)(3) == 7
    assert "compiled" not in vars(doubled)


def test_a_cached_property_can_be_read_from_its_class_as_help_does():
    assert isinstance(dispatch._Parcel._bytes, functools.cached_property)


def caused_by(cause):
    error = SystemError()
    error.__cause__ = cause
    return error


@pytest.mark.parametrize(
    ("error", "raised"),
    [
        (caused_by(caused_by(KeyboardInterrupt())), KeyboardInterrupt),
        (caused_by(None), SystemError),
        (AttributeError("moved"), RuntimeError),
    ],
)
def test_a_kernel_raises_what_lies_behind_numbas_error(error, raised):
    def fail():
        raise error

    kernel = jit.kernel(lambda: None)
    kernel.compiled = fail
    with pytest.raises(raised):
        kernel()
