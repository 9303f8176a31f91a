"""SLURM's job states and pending reasons, sorted by what they mean for a run."""

import re

from ...store.attempts import Cause

QUEUED = {"PENDING", "REQUEUED", "REQUEUE_FED", "REQUEUE_HOLD", "RESV_DEL_HOLD", "SPECIAL_EXIT", "EXPEDITING"}
ACTIVE = {
    *("CONFIGURING", "POWER_UP_NODE", "RUNNING", "RESIZING", "SIGNALING", "UPDATE_DB"),
    *("SUSPENDED", "STOPPED", "STAGE_OUT", "COMPLETING"),
}
# Where there is no cause, the attempt's own record tells how it ended.
ENDED: dict[str, Cause | None] = {
    "COMPLETED": None,
    "FAILED": None,
    "TIMEOUT": Cause.TIMEOUT,
    "OUT_OF_MEMORY": Cause.OUT_OF_MEMORY,
    "NODE_FAIL": Cause.NODE_FAILURE,
    "BOOT_FAIL": Cause.NODE_FAILURE,
    "LAUNCH_FAILED": Cause.NODE_FAILURE,
    "RECONFIG_FAIL": Cause.NODE_FAILURE,
    "PREEMPTED": Cause.PREEMPTION,
    "CANCELLED": Cause.CANCELLED,
    "DEADLINE": Cause.CANCELLED,
    "REVOKED": Cause.CANCELLED,
}

# Exit statuses of ukiyo's job scripts, when the solver was not started.
SETUP_FAILED, NOT_STARTED = 121, 122

# SLURM accepts such a job, and then keeps it pending for ever.
NEVER_STARTS = re.compile(r"InvalidAccount|InvalidQOS|DependencyNeverSatisfied")
# The same, unless the job may go to another partition, which can have other limits and another QOS.
NEVER_IN_ITS_PARTITION = re.compile(
    r"Partition(TimeLimit|NodeLimit|MinNodes|MaxNodes|Config)|AccountNotAllowed|QOSNotAllowed|BadConstraints"
    r"|MaxMemPerLimit|QOSMin\w+|(QOS|Assoc)Max\w+Per(Job|Node)(Limit)?"
)
# A node could not start the job, and SLURM holds it until somebody releases it.
LAUNCH_FAILED = re.compile(r"(user.env.retrieval|launch).failed.requeued.held")
# Without cgroups, or when only a step is killed, the job's state does not say that memory ran out.
MEMORY_KILL = re.compile(r"oom[-_]kill|exceeded (job |step )?memory limit|error: .*: Out Of Memory", re.IGNORECASE)
