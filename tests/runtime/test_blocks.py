import threading

import pytest

from additive.runtime.blocks import ordered_map, run_with


@pytest.mark.parametrize(("footprint", "expected"), [(0, 6), (100, 3), (301, 1)])
def test_large_blocks_get_fewer_threads(footprint, expected):
    together = threading.Barrier(expected, timeout=30)  # breaks if there are too few

    def work(item):
        together.wait()
        return item, threading.get_ident()

    with run_with(threads=6, memory=300):
        items, threads = zip(*ordered_map(work, range(18), footprint=footprint), strict=True)
    assert items == tuple(range(18)) and len(set(threads)) == expected


def test_only_a_few_blocks_are_taken_ahead_of_their_use():
    items = iter(range(100))
    with run_with(threads=3):
        assert next(ordered_map(abs, items)) == 0
    assert next(items) <= 6


def test_a_block_starts_no_threads_of_its_own():
    def inner_threads(_):
        return set(ordered_map(lambda _: threading.get_ident(), range(8))) - {threading.get_ident()}

    with run_with(threads=2):
        assert not any(ordered_map(inner_threads, range(4)))
