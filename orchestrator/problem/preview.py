"""What a campaign will do and cost, before it does it. On SLURM, also its job script and SLURM's own opinion."""

import os
from collections.abc import Iterator

from ..backends.environment import sbatch_variables
from ..backends.launch import cores_per_run, launch_line, request_for
from ..backends.slurm import commands, options, partitions, queue
from ..backends.slurm.script import first_job_limits
from ..config.cases import CaseConfig
from ..store.attempts import Attempt
from .setup import Setup


def preview(setup: Setup) -> str:
    """Raises if SLURM would refuse a job."""
    inversion, points, cases = setup.config.inversion, len(setup.inversion.propose()), setup.fitted
    total = inversion.max_iterations * points
    lines = [
        f"Parameters: {len(setup.parameters)}. Data: {len(setup.problem.data)}. "
        f"Method: {inversion.method}. Backend: {setup.execution.backend}.",
        *_parts(setup),
        f"Runs: {'up to ' * (len(cases) > 1)}{points * len(cases)} in the first iteration; "
        f"about {total * len(cases)} if all {inversion.max_iterations} iterations are needed.",
    ]
    if inversion.method == "fast" and inversion.tolerance:
        lines.append("On a smooth solver, this method often stops after a few iterations.")
    for case in cases:
        lines += [f"{case.name}: {line}" if case.name else line for line in _cost(case.config, total)]
    if step := setup.preparation:
        cores, limit = cores_per_run(step.config), setup.execution.time_limit
        cost = f", at most {cores * limit / 3600:.3g} core-hours more" if limit else ""
        lines.append(f"Prepared once, first: {', '.join(step.outputs)}. Cores: {cores}{cost}.")
    if setup.execution.on_cluster:
        lines += _jobs(setup, points)
    return "\n".join(lines)


def _parts(setup: Setup) -> Iterator[str]:
    if setup.fixed:
        yield f"Fixed: {', '.join(f'{name} = {value:g}' for name, value in setup.fixed.items())}."
    if names := [case.name for case in setup.fitted if case.name]:
        yield f"Cases with data: {', '.join(names)}."
    if names := [case.name for case in setup.cases.values() if case.predicted and not case.places]:
        yield f"Cases that only `ukiyo predict` runs: {', '.join(names)}."
    for measured in setup.measurements:
        if measured.dropped:
            yield f"Rows of {measured.name!r} dropped for a missing value: {measured.dropped}."
    if names := [repr(candidate.name) for candidate in setup.candidates]:
        yield f"Predictions, which have no data and take no part in the fit: {', '.join(names)}."


def _cost(config: CaseConfig, runs: int) -> Iterator[str]:
    yield f"Cores for each run: {(cores := cores_per_run(config))}."
    if limit := config.execution.time_limit:
        each = cores * limit / 3600
        yield (
            f"Cost if every run takes its whole time limit: {each:.3g} core-hours a run, "
            f"{each * runs:.4g} in all, before retries."
        )
    if config.model.programs:
        yield f"Launched with: {launch_line(config)}"


def _jobs(setup: Setup, members: int) -> Iterator[str]:
    first, folder = setup.fitted[0], setup.files.campaign_file.parent
    limits = first_job_limits(first.config)
    if setup.execution.job_per_run:
        names = [Attempt.name(member, 1) for member in range(min(members, 3))] + ["..."] * (members > 3)
        script = first.scripts.array(1, names, request_for({}, limits, first.config))
    else:
        script = first.scripts.render("# one Dask worker, taking one run at a time", limits)
    title = f"The job script of {first}:" if first.name else "The job script:"
    yield from ("", title, *(f"    {line}" for line in script.splitlines()), "")
    if variables := sbatch_variables():
        yield f"This shell sets {', '.join(variables)}. Each applies only where the script does not say otherwise."
    place = "execution.slurm"
    try:
        for case in [first, *(case for case in setup.every_case if case is not first)]:
            has_own = case.name in setup.cases and case.config.execution.slurm != setup.execution.slurm
            place = f"cases.{case.name}.execution.slurm" if has_own else "execution.slurm"
            limits = first_job_limits(case.config)
            script = case.scripts.render("true", limits)
            yield ("SLURM accepts it. " if case is first else f"And {case}'s. ") + queue.trial(script, folder)
            if objection := _objection(script, limits.seconds or 0, case.config.execution.slurm.nodes):
                yield f"warning: the job may never start: {objection}. Correct [execution.slurm]"
        if setup.execution.job_per_run:
            yield _driver_job(setup)
    except (commands.NoCluster, commands.Outage, commands.QueueFull) as error:
        yield f"warning: SLURM could not say whether it accepts this job: {error}"
    except commands.Refused as error:
        raise setup.files.error(place, f"describes a job that cannot be submitted. {error}") from None


def _driver_job(setup: Setup) -> str:
    """Only --detach needs it, so its trouble is a warning."""
    script = setup.scripts.driver("true")
    try:
        trouble = _objection(script, setup.config.execution.slurm.driver_walltime, 1)
        if not trouble:
            return f"And the driver job of --detach. {queue.trial(script, setup.files.campaign_file.parent)}"
    except commands.Refused as error:
        trouble = error.words
    return (
        f"warning: the one-core driver job of --detach would never start: {trouble}. Give it another partition in "
        'execution.slurm.driver_directives, such as ["--partition=serial"], or another driver_walltime'
    )


def _objection(script: str, seconds: float, nodes: int) -> str | None:
    names = options.value(script, "--partition", "-p") or os.environ.get("SBATCH_PARTITION", "")
    nodes = partitions.count_in(options.value(script, "--nodes", "-N")) or nodes
    return partitions.objection(names, seconds, nodes, options.cluster(script))
