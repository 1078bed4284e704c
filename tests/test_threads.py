import threading

import numpy as np
import pytest
import SimpleITK

from calvaria._compute import each, over_rows, threads, together
from calvaria.registration import Deformation
from calvaria.registration.itk_files import write_itk_transform


@pytest.mark.parametrize("n_threads", [1, 2, 5])
def test_nested_work_keeps_its_order(n_threads):
    with threads(n_threads):
        table = each(lambda row: each(lambda column: 10 * row + column, range(7)), range(9))
    assert table == [[10 * row + column for column in range(7)] for row in range(9)]


@pytest.mark.parametrize("n_rows", [0, 1, 3, 100])
def test_each_row_is_visited_once(n_rows):
    def visit(start, stop, counts):
        counts[start:stop] += 1

    counts = np.zeros(n_rows)
    with threads(3):
        over_rows(visit, n_rows, counts)
    assert (counts == 1).all()


def test_error_in_another_thread_is_raised():
    meeting, caller = threading.Barrier(2, timeout=30), threading.current_thread()

    def fail_unless_caller():
        meeting.wait()
        if threading.current_thread() is not caller:
            raise KeyError("from the helper")

    with threads(2), pytest.raises(KeyError, match="from the helper"):
        together(fail_unless_caller, fail_unless_caller)


def test_transforms_written_side_by_side_are_whole(tmp_path):
    field = Deformation(np.full((3, 12, 12, 12), 0.5, np.float32), np.eye(4))
    paths = [tmp_path / f"{number}.h5" for number in range(200)]
    with threads(4):
        each(lambda path: write_itk_transform(path, np.eye(4), field, np.eye(4)), paths)
    for path in paths:
        moved = SimpleITK.ReadTransform(str(path)).TransformPoint((-5, -5, 5))
        assert moved == pytest.approx((-5.5, -5.5, 5.5))
