#!/bin/bash
# Runs one attempt, in the current directory, and records how it ended. No driver need be alive.
# Usage: attempt.sh TIME_LIMIT STALL_LIMIT    (whole seconds; 0 for none)

time_limit=$1 stall_limit=$2 reason=

tick() {
    now=${EPOCHREALTIME:-$(date +%s)}
    now=${now/,/.}
}

# Creating this file is the claim. A second launch, or a requeued job, finds it there and leaves.
tick
token=$$-$now-$RANDOM
read -r host 2>/dev/null </proc/sys/kernel/hostname || host=$(uname -n)  # $HOSTNAME may be the login node's
job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
set -o noclobber
echo "host=$host pid=$$ job=${job:-$SLURM_JOB_ID} time=$now token=$token" >.ukiyo/started || exit 0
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
    (($? > 128)) || sleep "$1"
}

# Keeps the heartbeat, and tells this script when the solver must stop.
watch() {
    local checked=0 broken=0
    ((stall_limit)) && : >.ukiyo/progress
    while pause $((SECONDS < 60 ? 1 : 5)) && kill -0 $$; do
        : >.ukiyo/heartbeat
        [[ -e .ukiyo/stop ]] && kill -PROF $$
        [[ -e .ukiyo/broken ]] && ((++broken > 2)) && kill -XCPU $$
        ((time_limit && SECONDS > time_limit)) && kill -ALRM $$
        if ((stall_limit && SECONDS - checked > stall_limit)); then
            [[ $(find . -name .ukiyo -prune -o -type f -newer .ukiyo/progress -print -quit) ]] || kill -VTALRM $$
            : >.ukiyo/progress
            checked=$SECONDS
        fi
    done
    kill -KILL -- "-$solver"  # this script was killed, so nobody could record the solver's end
    sweep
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
if [[ $reason ]] && kill -TERM -- "-$solver" 2>/dev/null; then
    for _ in {1..20}; do
        kill -0 -- "-$solver" 2>/dev/null && sleep 0.1 || break
    done
fi
kill -KILL -- "-$solver" 2>/dev/null
[[ $status == 0 && ! $reason ]] || sweep

# The outputs of a run that was worth anything reach the disk before the record that vouches for them.
((status == 0 && SECONDS >= 10)) && find . -type f -exec sync {} + 2>/dev/null

tick
# One short line, which counts only once its newline is there: a reader sees all of it or nothing.
until echo "status=$status time=$now reason=$reason" >.ukiyo/outcome; do
    [[ -e .ukiyo/started && ! -e .ukiyo/stop && ! $reason ]] || break
    : >.ukiyo/full
    sleep 1  # the disk is full: hold on to the result until there is room
done 2>/dev/null
kill -KILL -- "-$watcher" 2>/dev/null
exit $status
