"""What a campaign will do, in words, before it does it."""

from .setup import Setup


def preview(setup: Setup) -> str:
    config, members = setup.config, len(setup.inversion.propose())
    iterations = config.inversion.max_iterations
    return (
        f"{setup.files.campaign_file}: no mistakes found.\n"
        f"{len(setup.parameters)} parameters, {len(setup.problem.data)} data, method {config.inversion.method}, "
        f"backend {config.execution.backend}.\n"
        f"{members} runs in the first iteration; about {members * iterations} if all {iterations} are needed."
    )
