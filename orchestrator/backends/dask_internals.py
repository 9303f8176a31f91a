"""All that ukiyo uses of Dask beyond its documented interface. If an upgrade of Dask breaks ukiyo, look here first."""

from types import SimpleNamespace
from typing import Any

from distributed import Scheduler, Worker
from distributed.comm.inproc import global_manager


class _Portless:
    """Dask starts an HTTP server on every node, even with its dashboard off."""

    def start_http_server(self, *_: object, **__: object) -> None:
        self.http_server: Any = SimpleNamespace(port=None, address=None)


class PortlessScheduler(_Portless, Scheduler):
    pass


class PortlessWorker(_Portless, Worker):
    async def close(self, *args: Any, **options: Any) -> Any:
        """Runs outlive the driver, so the threads that wait for them are not waited for."""
        options["executor_wait"] = False
        return await super().close(*args, **options)


def skip_route_look_up() -> None:
    """Dask labels the addresses inside a process with the host's own, which it finds by a route to the internet."""
    global_manager._ip = global_manager._ip or "127.0.0.1"


def dashboard_port(scheduler: Any) -> int:
    return int(scheduler.http_server.port)


def connected_workers(scheduler: Any) -> dict[str, tuple[str, dict[str, float]]]:
    """The address and the resources of each worker, by its name."""
    workers = list(scheduler.workers.values())  # a copy, for the scheduler's thread may change them
    return {str(worker.name): (worker.address, worker.resources) for worker in workers}
