"""The names of a run's state and of its outcomes. Times are in seconds from the start of the run.

Three lists hold the numbers, and each constant below is an index into one of them. The vectors are:

    x            (N,) the state, and then the parameters
    u            (M + D,) the inputs that now act, and then the disturbances
    rates        (N + 1,) x', and then the running cost
    e            (N,) x − goal
    h            (K + 1,) each barrier's h; the spare entry is there since C has no empty array
    box          (N,) half-widths about the goal, within which the run may have arrived
    size         (N,) the present size of each entry of e
    scale        (N + 1,) its greatest size so far, and the cost's; errors are measured against it
    error_bound  (N,) how far the integrator's error may have put each entry of x off
"""

# `settings`, which the run does not change.
STEP_TOLERANCE = 0  # the error of one step, as a share of `scale`
HOLD_PERIOD = 1  # for which each command is held; 0 under continuous feedback
COMMAND_DELAY = 2
RUN_DURATION = 3  # 0 if the run lasts until its task is done
OPENING_TIME = 4  # under continuous feedback, the first u acts until then
IDLE_TRIES = 5  # the run is cut off after so many tries of a step that bring it no nearer
IS_RESUMED = 6  # 1 if it continues a safe run, and is forgiven the dip in h that it starts with
LONGEST_STEP = 7
SETTINGS_FIELDS = 8

# `now`, the real numbers that change. The caller sets the first two.
NOISE_SEED = 0
EARLIEST_END = 1  # until then the run neither settles nor stalls
RUN_TIME = 2
RUN_COST = 3  # so far, discounted
NEXT_STEP = 4  # the length that the control of the error proposes
STEP_LIMIT = 5  # the longest that jumps over no obstacle or goal set
HELD_UNTIL = 6  # when the held input may next change
NEXT_PUSH = 7  # when the disturbances may next change
CALM_FROM = 8  # when they stop
GOAL_GAP = 9  # from x to the box, as a share of the domain's width
BEST_GAP = 10  # the gap when the run last made progress
BEST_DISTURBED_GAP = 11  # the same, as it counts towards `CALM_FROM`
LAST_MOVED = 12  # when x last moved noticeably
LAST_OUTSIDE = 13  # when it was last outside the box
LAST_UNSETTLED = 14  # when it was last far from the goal, by any measure
LAST_UNOBSTRUCTED = 15  # when it was last in no barrier's way
NOW_FIELDS = 16

# `counts`, the whole numbers and the flags. The caller sets the first three.
TRIES_LEFT = 0  # of a step, whether it is accepted or not
QUEUE_SLOTS = 1  # commands that can wait for their delay to pass
SIGNAL_PIECES = 2  # of the disturbances' signal; 0 for none, or `ADVERSARIAL`
PIECES_PLAYED = 3
COMMANDS_SENT = 4
COMMANDS_APPLIED = 5
STEPS_ACCEPTED = 6
STEPS_REJECTED = 7
WASTED_TRIES = 8  # since the run last made progress
JACOBIAN_AGE = 9  # in accepted steps
TRACE_LENGTH = 10  # in samples
TRACE_STRIDE = 11  # accepted steps from one sample to the next
IS_HELD = 12  # u stays as it is over a step, and is not the law's at each stage
HAS_CROSSED = 13
WAS_INFEASIBLE = 14
HAS_CHATTERED = 15
COUNT_FIELDS = 16

# The outcomes of a run.
GOING = 0
ARRIVED = 1
STALLED = 2
DIVERGED = 3
ENDED = 4
CUT_OFF = 5

ADVERSARIAL = -1  # in place of a number of pieces: the worst disturbance at each state
NEVER = 1e300  # a time
BOUNDLESS = 1e100  # stands in for infinity where it may be multiplied or divided
