import numpy as np

from ukiyo.store.directory import Store
from ukiyo.store.members import Members


def test_points_that_differ_only_by_rounding_are_the_same_members(tmp_path):
    points = np.array([[1.0, 0.0], [1.1, 0.0], [1.0, 1e-9]])
    members = Members(Store(tmp_path), 1)
    assert members.enrol(points) == [0, 1, 2]
    members.save()
    again = np.vstack([np.nextafter(points, 2)[::-1], [1.05, 0.0]])
    assert Members(Store(tmp_path), 1).enrol(again) == [2, 1, 0, 3]
