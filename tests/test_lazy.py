import threading

from calimp_core.lazy import cached_property


class Meeting:
    def __init__(self, barrier):
        self.barrier, self.calls = barrier, 0

    @cached_property
    def place(self):
        self.calls += 1
        return self.barrier.wait(timeout=20)


def test_two_visitors_compute_the_same_property_at_once_and_each_only_once():
    barrier = threading.Barrier(2)
    one, other = Meeting(barrier), Meeting(barrier)
    thread = threading.Thread(target=lambda: other.place)
    thread.start()
    first = one.place
    thread.join()
    assert {first, other.place} == {0, 1}
    assert (one.place, one.calls, other.calls) == (first, 1, 1)
