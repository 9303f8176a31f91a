"""The Dask side of the pool: dask-jobqueue's SLURMCluster, with mutual TLS, and the line that starts a worker.

dask-jobqueue records no intent before it submits, and never looks at the queue. So the pool submits and watches
the worker jobs itself, as the `slurm` backend does its own.
"""

import importlib.util
import os
import shlex
import shutil
import socket
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any, cast

from dask_jobqueue.slurm import SLURMCluster
from distributed import Client, Security

from ...errors import InputError
from ...store import jobs
from ...store.directory import Store
from ..dask_internals import connected_workers, dashboard_port
from ..dask_log import silenced

_ROLES = ("client", "scheduler", "worker")


class Cluster(ExitStack):
    def __init__(self, store: Store, interface: str | None) -> None:
        super().__init__()
        self._interface = interface
        self.enter_context(silenced())
        self._keys = _private_folder(store)
        self.callback(shutil.rmtree, self._keys, ignore_errors=True)
        dashboard = importlib.util.find_spec("bokeh") is not None
        try:
            where = {"interface": interface} if interface else {"host": socket.gethostbyname(socket.gethostname())}
            cluster = SLURMCluster(
                cores=1,
                memory="1GB",  # required, but unused: the job template asks SLURM for memory
                security=_security(self._keys),
                scheduler_options={**where, "port": 0, "dashboard": dashboard, "dashboard_address": "127.0.0.1:0"},
                silence_logs=False,
            )
        except (OSError, RuntimeError, ValueError) as error:
            self.close()
            raise InputError(
                f"the pool cannot listen for its workers ({error.__cause__ or error}); "
                'set execution.slurm.interface to the cluster\'s network, such as "ib0"'
            ) from None
        self.enter_context(cluster)
        self.client = Client(cluster, set_as_default=False)
        self.callback(self.client.close)
        self._scheduler = cast(Any, cluster.scheduler)
        self.dashboard = f"http://127.0.0.1:{dashboard_port(self._scheduler)}/status" if dashboard else None

    def workers(self) -> dict[str, tuple[str, float]]:
        """For each connected worker, by its job's id: its address, and when its job ends."""
        connected = connected_workers(self._scheduler)
        return {job_id: (address, resources["ends"]) for job_id, (address, resources) in connected.items()}

    def worker_line(self, seconds: float) -> str:
        """Shell that runs one worker in a job of this length, from the campaign directory."""
        keys = f"jobs/{self._keys.name}"
        command = [
            *(sys.executable, "-P", "-m", "distributed.cli.dask_worker", self._scheduler.address),
            *("--nthreads=1", "--no-nanny", "--memory-limit=0", "--death-timeout=60"),
            *("--no-dashboard", "--dashboard-address=127.0.0.1:0", f"--local-directory={keys}"),
            *(f"--tls-ca-file={keys}/certificate", f"--tls-cert={keys}/certificate", f"--tls-key={keys}/key"),
            *([f"--interface={self._interface}"] if self._interface else []),
        ]
        return "\n".join(
            [
                f"ends=${{SLURM_JOB_END_TIME:-$(($(date +%s) - SECONDS + {int(seconds)}))}}",
                "set -o pipefail",
                "trap : TERM  # stay, so that SLURM can find a worker that is slow to close, and kill it",
                "# A run keeps this pipe open, so the job lasts until the run has ended, even if the worker dies.",
                f'{shlex.join(command)} --name="$SLURM_JOB_ID" --resources="ends=$ends" 2>&1 |',
                "    { cat || cat >/dev/null; }  # on a full disk too",
            ]
        )


def _private_folder(store: Store) -> Path:
    jobs.folder(store).mkdir(exist_ok=True)
    jobs.remove_keys(store)
    return Path(tempfile.mkdtemp(prefix="keys-", dir=jobs.folder(store)))


def _security(folder: Path) -> Security:
    """A certificate made for this pool alone. Each side must show it to the other."""
    made = Security.temporary().get_tls_config_for_role("worker")
    certificate, key = str(folder / "certificate"), str(folder / "key")
    for path, text in ((certificate, made["cert"]), (key, made["key"])):
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(text)
    roles = {f"tls_{role}_{kind}": path for role in _ROLES for kind, path in (("cert", certificate), ("key", key))}
    return Security(require_encryption=True, tls_ca_file=certificate, **roles)
