import threading
import weakref

import pytest

from patchsynth.parallel import job_threads, meanwhile, parallel_map, together

PATIENCE = 30


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_nested_maps_keep_their_order_and_the_thread_count(threads):
    seen = set()

    def product(a, b):
        seen.add(threading.get_ident())
        return a * b

    with job_threads(threads):
        table = parallel_map(lambda a: parallel_map(lambda b: product(a, b), range(7)), range(4))
    assert table == [[a * b for b in range(7)] for a in range(4)]
    assert len(seen) <= threads


def test_an_idle_thread_helps_with_a_nested_map():
    both = threading.Barrier(2, timeout=PATIENCE)
    with job_threads(2):
        _, arrivals = together(lambda: None, lambda: parallel_map(lambda _: both.wait(), range(2)))
    assert sorted(arrivals) == [0, 1]


@pytest.mark.parametrize("threads", [1, 3])
def test_the_first_error_is_raised_whichever_thread_meets_it(threads):
    def fail(number):
        if number >= 2:
            raise ValueError(number)

    with job_threads(threads), pytest.raises(ValueError, match="2"):
        together(lambda: parallel_map(fail, range(9)), lambda: fail(7))


def test_an_unanswered_call_for_help_keeps_nothing_alive():
    both = threading.Barrier(2, timeout=PATIENCE)

    def task(_):
        both.wait()
        large = {1}
        reference = weakref.ref(large)
        parallel_map(large.__contains__, range(3))
        del large
        alive = reference() is not None
        both.wait()
        return alive

    with job_threads(2):
        assert parallel_map(task, range(2)) == [False, False]


@pytest.mark.parametrize("threads", [1, 2])
def test_a_step_done_meanwhile_runs_once_and_fails_only_when_asked(threads):
    runs = []
    with job_threads(threads), meanwhile(lambda: runs.append(1) or 5) as five, meanwhile(lambda: 1 / 0) as broken:
        assert together(five, five) == [5, 5]
        with pytest.raises(ZeroDivisionError):
            broken()
    assert runs == [1]
