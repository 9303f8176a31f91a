import json
import subprocess

import pytest
from rig import HOLD, Rig
from support import UKIYO, ukiyo

from ukiyo.monitor.status import time_left


def test_watch_follows_a_campaign_to_its_end(tmp_path):
    rig = Rig(tmp_path, HOLD, "workers = 2")
    with rig.spawn():
        rig.await_starts(2)
        with subprocess.Popen([UKIYO, "status", rig.directory, "--watch", "--json"], stdout=subprocess.PIPE) as watch:
            first = json.loads(watch.stdout.readline())
            rig.go()
            last = json.loads(watch.stdout.readlines()[-1])
    assert (first["state"], first["iteration"], last["state"], watch.returncode) == ("running", 1, "finished", 0)


def test_logs_prints_the_latest_failure_or_the_run_asked_for(tmp_path):
    rig = Rig(tmp_path, r'printf "\033[2Jfirst\nI am $run.$attempt\n"; [ $run.$attempt != 1.3.1 ] || exit 1')
    rig.run()
    assert ukiyo("logs", rig.directory).stdout.endswith("first\nI am 1.3.1\n")
    assert "\033" not in ukiyo("logs", rig.directory, "2.0").stdout
    assert ukiyo("logs", rig.directory, "1.3", "--attempt", 2, "--tail", 1).stdout == "I am 1.3.2\n"
    assert "has no run 9.0" in ukiyo("logs", rig.directory, "9.0", expect=2).stderr
    assert f"ukiyo logs {rig.directory} 1.3" in ukiyo("status", rig.directory).stdout


def test_a_long_pause_does_not_inflate_the_time_left():
    history = [{"iteration": n + 1, "time": time, "seconds": 100} for n, time in enumerate([100, 200, 9000, 9100])]
    assert time_left(history, {"max_iterations": 10}, now=9130) == pytest.approx(6 * 100 - 30)
    assert time_left([], {"max_iterations": 10}, now=0) is None
