"""Arguments, results and errors on their way between Python and compiled code."""

import gc
import math
import pickle
import subprocess
import sys
import tracemalloc
import weakref
from typing import NamedTuple

import numpy as np
import pytest

from cmkit.kernels.runtime.jit import helper, kernel, lean_kernel, used


class Pair(NamedTuple):
    values: np.ndarray
    weight: float


@helper
def twice(number):
    return 2 * number


@lean_kernel
def echo(value):
    return value


@lean_kernel
def weighted_sum(pair: Pair, start: float = 0.0):
    for row in range(pair.values.shape[0]):
        for column in range(pair.values.shape[1]):
            start += pair.weight * pair.values[row, column] * (row + 1)
    return start


@kernel
def halves(count):
    whole = np.empty(twice(count), np.int32)
    for at in range(len(whole)):
        whole[at] = at
    return Pair(whole.reshape((2, count)), math.ldexp(1.0, count)), whole[count:]


@kernel
def refuse(number):
    if number:
        raise ValueError("not this", number)


@kernel
def shortcuts(small, large, real):
    grid = np.zeros((large, 2), dtype=np.int16)
    for row in range(small):
        last = row
    grid[last, 1] = 5
    extremes = min(small, large, 7), max(small, real), max(real, np.nan, 9.5), max(np.nan, real), max((small, small))
    return extremes, grid, np.zeros(small), np.empty((0, small), grid.dtype)


def test_the_calls_that_are_written_in_place_do_as_python_does():
    found, expected = (function(np.uint8(2), 3, -0.5) for function in (shortcuts, shortcuts.py_func))
    np.testing.assert_equal(found, expected)
    assert [array.dtype for array in found[1:]] == [array.dtype for array in expected[1:]]


@pytest.mark.parametrize(
    "value",
    [None, True, np.False_, -(2**63), np.uint64(2**64 - 1), np.int8(-3), np.uint8(200), 0.1, np.float32(0.1), ()],
    ids=repr,
)
def test_a_scalar_comes_back_as_it_went(value):
    expected = value.item() if isinstance(value, np.generic) else value
    assert echo(value) == expected and type(echo(value)) is type(expected)


def test_each_type_of_array_gets_its_own_code():
    grid = np.arange(12).reshape(3, 4)
    for values in (grid, grid.astype(np.float64), grid.astype(np.int32), grid[:, ::2], grid.T, grid[::-1], grid[:0]):
        assert weighted_sum(Pair(values, 0.5)) == 0.5 * values.sum(axis=1) @ np.arange(1, len(values) + 1)


def test_read_only_arrays_and_whole_numbers_need_no_code_of_their_own():
    values = np.ones((1, 2))
    assert weighted_sum(Pair(values, 2.0), 1.0) == 5.0
    before = set(used)
    values.flags.writeable = False
    assert weighted_sum(Pair(values, 2), start=np.int64(1)) == 5.0 and set(used) == before


@pytest.mark.parametrize(
    "value", ["text", [1], np.ones(2, ">f8"), np.ones(2, complex), np.ones(2, np.float16)], ids=repr
)
def test_other_types_are_refused(value):
    echo(np.ones(2))
    with pytest.raises(TypeError, match="kernels cannot take"):
        echo(value)


def test_a_number_too_large_is_refused():
    with pytest.raises(OverflowError):
        echo(2**63)


def test_results_that_share_memory_outlive_each_other():
    pair, second = halves(3)
    assert type(pair) is Pair and pair.weight == 8.0 and pair.values.tolist() == [[0, 1, 2], [3, 4, 5]]
    assert pair.values.dtype == np.int32 and pair.values.flags.c_contiguous and pair.values.flags.writeable
    del pair
    halves(3)[1][:] = 9
    assert second.tolist() == [3, 4, 5]


def test_a_returned_argument_is_kept_alive_just_as_long_as_the_result():
    values = np.arange(3.0)
    alive, result = weakref.ref(values), echo(values)
    del values
    gc.collect()
    assert alive() is not None and result.tolist() == [0, 1, 2]
    del result
    assert alive() is None


def test_nothing_leaks():
    pair = Pair(np.ones((1, 2)), 2.0)
    halves(1), weighted_sum(pair)
    references = sys.getrefcount(pair.values), sys.getrefcount(Pair)
    tracemalloc.start()
    for _ in range(3000):
        halves(100), weighted_sum(pair)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 50_000 and references == (sys.getrefcount(pair.values), sys.getrefcount(Pair))


@pytest.mark.parametrize(("count", "error", "text"), [(-1, ValueError, "negative"), (2**55, MemoryError, "Allocation")])
def test_an_error_keeps_its_class_and_message(count, error, text):
    with pytest.raises(error, match=text):
        halves(count)


def test_an_error_with_values_from_run_time_keeps_its_class_and_fixed_text():
    assert refuse(0) is None
    with pytest.raises(ValueError, match="not this"):
        refuse(3)


@pytest.mark.compiles
def test_an_array_may_outlive_every_module():
    script = """
import sys, numpy
from cmkit.kernels.families.mixture import weigh_components
sys.stdin.result = weigh_components(numpy.ones((1, 4)), numpy.ones((2, 4)))
"""
    assert subprocess.run([sys.executable, "-c", script], stdin=subprocess.DEVNULL).returncode == 0


def test_python_cannot_call_a_helper():
    with pytest.raises(TypeError, match="only kernels can call twice"):
        twice(1)


def test_a_kernel_is_pickled_by_name():
    from cmkit.kernels.families.checksum import hash_codes

    assert pickle.loads(pickle.dumps(hash_codes)) is hash_codes
