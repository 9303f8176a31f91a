"""Each of Dask's private names that ukiyo relies on, so that an upgrade that removes one fails here, by name."""

import inspect

import distributed
import pytest
from distributed import Scheduler, Worker
from distributed.comm.inproc import global_manager
from distributed.scheduler import SchedulerState, WorkerState

RELIED_ON = {
    "Scheduler.start_http_server": lambda: "self.start_http_server(" in inspect.getsource(Scheduler),
    "Worker.start_http_server": lambda: "self.start_http_server(" in inspect.getsource(Worker),
    "Scheduler.http_server": lambda: "self.http_server.port" in inspect.getsource(Scheduler.start_http_server),
    "Worker.close(executor_wait)": lambda: "executor_wait" in inspect.signature(Worker.close).parameters,
    "inproc.global_manager._ip": lambda: "_ip" in vars(global_manager),
    "Scheduler.workers": lambda: "workers" in SchedulerState.__annotations__,
    "WorkerState.name, address and resources": lambda: {"name", "address", "resources"} <= set(WorkerState.__slots__),
}


@pytest.mark.parametrize("name", RELIED_ON)
def test_dask_still_has(name):
    cure = "adapt orchestrator/backends/dask_internals.py, or install the version in constraints.txt"
    assert RELIED_ON[name](), f"distributed {distributed.__version__} no longer has {name}; {cure}"
