"""The site's environment speaks too: what a job inherits, and what the campaign file overrides."""

import os
import sys

import pytest
from rig import HOLD, Rig, queued
from support import eventually, require, ukiyo

from ukiyo import Campaign, InputError, Paused
from ukiyo.backends import environment


def said_by_a_run(rig):
    return (Campaign.evaluate(rig.file).directory / "ukiyo.log").read_text().strip()


def test_the_campaign_file_beats_sbatch_variables_which_fill_in_the_rest(on_slurm, monkeypatch):
    site = {"TIMELIMIT": "7", "MEM_PER_CPU": "60M", "PARTITION": "nowhere", "WCKEY": "key", "WAIT": "1"}
    for name, value in site.items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    settings = 'walltime = "5h"\nmemory = "4G"\ndirectives = ["-p debug"]'
    rig = on_slurm('squeue -h -j $SLURM_JOB_ID -o "%l %m %P %w"', settings=settings)
    assert said_by_a_run(rig) == "5:00:00 4G debug key"
    assert "This shell sets SBATCH_MEM_PER_CPU" in ukiyo("check", rig.file).stdout


@pytest.mark.parametrize("by_variable", [True, False])
def test_steps_get_the_jobs_environment_where_nothing_is_exported(on_slurm, monkeypatch, by_variable):
    if by_variable:
        monkeypatch.setenv("SBATCH_EXPORT", "NONE")
    settings = 'setup = "export MODULE=loaded"\n' + 'directives = ["--export=NONE"]' * (not by_variable)
    rig = on_slurm("echo $MODULE", settings=settings, model='programs = [{ command = "bash deck.sh" }]')
    assert said_by_a_run(rig) == "loaded"


def test_only_what_an_enclosing_job_made_is_stripped(monkeypatch):
    chosen = ["SLURM_MPI_TYPE", "SLURM_HINT", "SLURM_CONF", "PMIX_MCA_gds", "PMIX_ROOT", "PMI_NO_FORK", "SBATCH_QOS"]
    either = ["SLURM_CPU_BIND", "CUDA_VISIBLE_DEVICES", "TMPDIR"]
    made = ["SLURM_JOB_ID", "SLURM_STEP_ID", "SLURM_JOB_GPUS", "SLURM_MEM_PER_CPU", "PMI_RANK", "PMIX_SERVER_URI4"]
    monkeypatch.setattr(os, "environ", dict.fromkeys(chosen + either, "/scratch/77"))
    assert list(environment.inherited()) == chosen + either
    os.environ.update(dict.fromkeys(made, "77"))
    assert list(environment.inherited()) == chosen


@pytest.fixture
def open_mpi(monkeypatch):
    require("mpirun.openmpi")
    monkeypatch.setenv("MPI4PY_LIBMPI", "libmpi.so.40")
    monkeypatch.setenv("OMPI_MCA_btl", "self,vader")  # its TCP transport would listen on every address
    monkeypatch.setenv("OMPI_MCA_oob_tcp_if_include", "lo")
    for name in ("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"):
        monkeypatch.setenv(name, "1")


def test_the_sites_choice_of_mpi_plugin_gives_open_mpi_one_world(on_slurm, open_mpi, monkeypatch):
    monkeypatch.setenv("SLURM_MPI_TYPE", "pmix")
    size = f"{sys.executable} -c 'from mpi4py import MPI; print(MPI.COMM_WORLD.size)'"
    rig = on_slurm(model=f'programs = [{{ command = "{size} && bash deck.sh" }}, {{ command = "{size}" }}]')
    assert said_by_a_run(rig).split() == ["2", "2"]


@pytest.mark.parametrize("asked", ["", "--bind-to hwthread"])
def test_open_mpi_binds_no_local_run_unless_asked(tmp_path, open_mpi, asked):
    hook = f"{sys.executable} -c 'import os; print(len(os.sched_getaffinity(0)))'"
    rig = Rig(tmp_path, hook, model=f'command = "mpirun.openmpi {asked} -n 1 bash deck.sh"')
    assert int(said_by_a_run(rig)) == (1 if asked else len(os.sched_getaffinity(0)))


def test_an_srun_in_the_command_gets_the_runs_cores(on_slurm):
    hook = "scontrol show step $SLURM_JOB_ID.$SLURM_STEP_ID | grep -o ' CPUs=[0-9]*'"
    assert said_by_a_run(on_slurm(hook, "cores = 4", model='command = "srun bash deck.sh"')) == "CPUs=4"


def test_check_warns_of_an_inherited_thread_count_unless_the_file_sets_one(tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    rig = Rig(tmp_path, execution="cores = 4", model='command = "echo $OMP_NUM_THREADS; bash deck.sh"')
    [warning] = Campaign.check(rig.file)
    assert "OMP_NUM_THREADS=1" in warning and "cores is 4" in warning
    rig.edit("echo $OMP_NUM_THREADS;", "OMP_NUM_THREADS=4")
    assert Campaign.check(rig.file) == []


def test_local_runs_in_flight_have_different_slots_also_after_a_resume(tmp_path):
    take = 'mkdir "$folder/gpu-$UKIYO_SLOT" || exit 1; echo $UKIYO_SLOT >>"$folder/slots"'
    hook = f'{take}; if [ $run = 1.0 ]; then {HOLD}; else sleep 0.5; fi; rmdir "$folder/gpu-$UKIYO_SLOT"'
    rig = Rig(tmp_path, hook, "workers = 2\nretries = 0", iterations=1)
    with rig.spawn() as driver:
        rig.await_starts(2)
        driver.kill()
    with rig.spawn() as driver:
        eventually(lambda: rig.ledger("finish").total() == 4 or rig.causes())
        rig.go()
        assert driver.wait() == 0
    assert rig.causes() == [] and set((tmp_path / "slots").read_text().split()) == {"0", "1"}


@pytest.mark.parametrize(
    ("backend", "line"),
    [
        ("slurm", "module load solver"),
        ("slurm", "module load solver && true"),
        ("slurm", "if true; then\\n module load solver\\n true\\nfi"),
        ("slurm-pool", "module load solver"),
    ],
)
def test_a_setup_line_that_fails_stops_before_the_solver_and_is_shown(on_slurm, backend, line):
    setup = f'setup = ["module() {{ echo no such module >&2; return 3; }}", "{line}", "true"]'
    rig = on_slurm(execution="workers = 1\nretries = 0" * ("pool" in backend), settings=setup, backend=backend)
    with pytest.raises(Paused, match=r"(?s)no such module.*setup failed, with status 3: .*module load solver") as pause:
        rig.run()
    assert "|| true" in str(pause.value) and not rig.ledger("start")
    if backend == "slurm":
        assert {cause for _, cause in rig.causes()} == {"setup"}
        assert "no such module" in ukiyo("logs", rig.directory).stdout


def test_setup_that_only_looks_like_a_failure_goes_on(on_slurm, tmp_path):
    (tmp_path / "bashrc").write_text("false\nexport SOURCED=yes\n")
    lines = ["#SBATCH --comment=kept", f"source {tmp_path}/bashrc", "[ -f /none ] && source /none", "false || true"]
    lines += ["if false; then", "exit 1", "else", "export BRANCH=else", "fi", "cat <<E >/dev/null", "false", "E"]
    rig = on_slurm("echo $SOURCED $BRANCH $(squeue -h -j $SLURM_JOB_ID -o %k)", settings=f"setup = {lines}")
    assert said_by_a_run(rig) == "yes else kept"
    rig.edit("'fi', ", "")
    with pytest.raises(InputError, match=r"execution\.slurm\.setup is not valid shell"):
        Campaign.check(rig.file)
    eventually(lambda: not queued())
