import json
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from ukiyo.store import lease


def held_elsewhere(root, age):
    """A lease from another host: the one thing here that a single machine cannot really produce."""
    (root / "lease").mkdir()
    path = root / "lease" / "4"
    path.write_text(json.dumps({"host": "login7", "pid": 1, "birth": "0", "directory": 0}))
    os.utime(path, (time.time() - age,) * 2)
    return path


def test_of_many_drivers_at_once_exactly_one_gets_the_lease(tmp_path):
    ready, tried = threading.Barrier(8), threading.Barrier(8)

    def contend(_):
        ready.wait()
        try:
            with lease.hold(tmp_path):
                tried.wait()
                return True
        except lease.Busy:
            tried.wait()
            return False

    for _ in range(10):
        with ThreadPoolExecutor(8) as pool:
            assert sum(pool.map(contend, range(8))) == 1
        assert lease.holder(tmp_path) is None


def test_a_silent_holder_on_another_host_is_waited_out(tmp_path):
    held_elsewhere(tmp_path, lease.STALE - 0.5)
    assert lease.holder(tmp_path)["host"] == "login7"
    with lease.hold(tmp_path):
        assert lease.holder(tmp_path)["pid"] == os.getpid()


def test_a_holder_on_another_host_that_still_beats_is_respected(tmp_path):
    threading.Timer(0.5, held_elsewhere(tmp_path, 1).touch).start()
    with pytest.raises(lease.Busy, match="login7"), lease.hold(tmp_path):
        pass


def test_a_driver_notices_that_it_has_been_taken_over(tmp_path):
    with lease.hold(tmp_path) as check:
        check()
        (tmp_path / "lease" / "2").touch()
        with pytest.raises(lease.Busy):
            check()
