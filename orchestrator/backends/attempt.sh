#!/bin/bash
# Runs one attempt, in the current directory, and records how it ended. No driver need be alive.
# Usage: attempt.sh TIME_LIMIT STALL_LIMIT [PLACE [SIGNAL GRACE]]    (whole seconds; a limit of 0 is none)
#
# PLACE is "job" if the attempt has a SLURM job to itself. To end the solver, it is sent SIGNAL, and killed after GRACE.
# $UKIYO_SPENT seconds of the time limit are gone already. Jobs that an earlier ukiyo submitted pass the limits only.

time_limit=$1 stall_limit=$2 place=$3 signal=${4:-TERM} grace=${5:-2} reason=
spent=${UKIYO_SPENT:-0}
unset UKIYO_SPENT
not_started=122  # the exit status if the solver was not started; slurm/states.py knows it

tick() {
    now=${EPOCHREALTIME:-$(date +%s)}
    now=${now/,/.}
}

# A pattern makes the shell list the folder. A plain name's absence would be remembered, on NFS.
asked_to_stop() { compgen -G '.ukiyo/sto[p]' >/dev/null; }

# Creating this file is the claim. A second launch, or a requeued job, finds it there and leaves.
tick
token=$$-$now-$RANDOM
read -r host 2>/dev/null </proc/sys/kernel/hostname || host=$(uname -n)  # $HOSTNAME may be the login node's
job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
job=${job:-$SLURM_JOB_ID}
[[ $place == job ]] && nodes=$SLURM_JOB_NODELIST || nodes=
where="job=$job requeues=$SLURM_RESTART_COUNT nodes=$nodes slot=$UKIYO_SLOT"
set -o noclobber
echo "host=$host pid=$$ $where time=$now token=$token" >.ukiyo/started || exit $not_started
set +o noclobber

# Ends what left the solver's process group, as MPI ranks do, and sees it gone.
sweep() {
    local strays
    for _ in {1..100}; do
        strays=$(grep -lszxF "UKIYO_TOKEN=$token" /proc/[0-9]*/environ | cut -d/ -f3)
        [[ $strays ]] || break
        kill -KILL $strays 2>/dev/null
        sleep 0.05
    done
}

# Where standard input is a silent pipe, waiting on it spares each short run the start of a process.
pause() {
    read -rt "$1"
    (($? > 128)) || { sleep "$1" & wait $!; }  # a signal interrupts `wait`, but would be held until `sleep` ends
}

# Keeps the heartbeat, and tells this script when the solver must stop. Time spent suspended does not count.
watch() {
    local checked=0 broken=0 asleep=0 awake before step
    local jitter=3  # seconds by which a busy node may overrun a pause; more than that is a suspension
    trap ': >.ukiyo/signalled' TERM  # so the solver has had it too
    ((stall_limit)) && : >.ukiyo/progress
    while before=$SECONDS step=$((SECONDS < 60 ? 1 : 5)) && pause $step; kill -0 $$; do
        if ((SECONDS - before > step + jitter)); then
            ((asleep += SECONDS - before - step))
            echo "seconds=$asleep" >.ukiyo/suspended
        fi
        awake=$((SECONDS - asleep))
        : >.ukiyo/heartbeat
        asked_to_stop && kill -PROF $$
        [[ -e .ukiyo/broken ]] && ((++broken > 2)) && kill -XCPU $$
        ((time_limit && awake + spent > time_limit)) && kill -ALRM $$
        if ((stall_limit && awake - checked > stall_limit)); then
            [[ $(find . -name .ukiyo -prune -o -type f -newer .ukiyo/progress -print -quit) ]] || kill -VTALRM $$
            : >.ukiyo/progress
            checked=$awake
        fi
    done
    end_solver  # this script was killed, so nobody could record the solver's end
}

end_solver() {
    kill -KILL -- "-$solver"
    sweep
}

# Signals the solver once, and gives it time to save its work.
wind_down() {
    local deadline=$((SECONDS + grace)) by_slurm=
    if [[ $place == job && $reason == signal ]]; then
        by_slurm=yes
        # Without cgroups, SLURM's last kill misses a solver whose parent has gone. It misses this orphan too.
        ( (while kill -0 $$; do sleep 0.2; done; end_solver) & ) >/dev/null
        sleep 0.5  # time for the watcher to say whether SLURM has signalled every process
    fi
    if [[ -e .ukiyo/signalled && $signal == TERM ]]; then
        :  # many solvers take a second SIGTERM as an order to stop saving
    elif [[ $place == job && $signal == TERM && $grace -gt 2 ]] && pgrep -g $solver -x srun >/dev/null; then
        kill -TERM $solver
        scancel --signal=TERM "$job"  # srun would answer a SIGTERM by killing its tasks
    else
        kill "-$signal" -- "-$solver"
    fi
    while kill -0 -- "-$solver"; do
        if [[ $by_slurm ]] && ! asked_to_stop; then
            deadline=$((SECONDS + grace))  # SLURM decides when the time is up
        fi
        ((SECONDS > deadline)) && break
        sleep 0.1
    done
}

trap 'reason=${reason:-signal}' TERM INT HUP
trap 'reason=${reason:-cancelled}' PROF
trap 'reason=${reason:-timeout}' ALRM
trap 'reason=${reason:-stalled}' VTALRM
trap 'reason=${reason:-solver_error}' XCPU

set -m  # a process group for each, so that all that it starts can be ended together
UKIYO_TOKEN=$token UKIYO_RUN=$PWD "$BASH" .ukiyo/command.sh </dev/null >ukiyo.log 2>&1 &
solver=$!
watch >/dev/null 2>&1 &
watcher=$!
set +m
disown $watcher

status=143
[[ $reason ]] || { wait $solver; status=$?; } 2>/dev/null
trap '' TERM INT HUP PROF ALRM VTALRM XCPU
if [[ $reason ]]; then
    : >.ukiyo/ending
    wind_down
fi 2>/dev/null
kill -KILL -- "-$solver" 2>/dev/null
[[ $status == 0 && ! $reason ]] || sweep

# The outputs of a run that was worth anything reach the disk before the record that vouches for them.
((status == 0 && SECONDS >= 10)) && find . -type f -exec sync {} + 2>/dev/null

tick
# One short line, which counts only once its newline is there: a reader sees all of it or nothing.
until echo "status=$status time=$now reason=$reason" >.ukiyo/outcome; do
    [[ -e .ukiyo/started && ! $reason ]] && ! asked_to_stop || break
    : >.ukiyo/full
    sleep 1  # the disk is full: hold on to the result until there is room
done 2>/dev/null
kill -KILL -- "-$watcher" 2>/dev/null
exit $status
