from libc.math cimport NAN
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from hybridcg._core.base.fiber cimport close_fiber
from hybridcg._core.base.status cimport ERROR_RAISED, INTERRUPTED, MAX_TIME, NO_IMPROVEMENT
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport (
    Workspace, open_workspace, release, reserve, reserve_vector,
)
from hybridcg._core.escapes.explorer cimport Explorer
from hybridcg._core.evaluation.evaluator cimport is_leading, running
from hybridcg._core.evaluation.lane cimport Lane, Request, open_lane, run_lane
from hybridcg._core.evaluation.ledger cimport end_run, evaluations_left, may_evaluate
from hybridcg._core.evaluation.memo cimport key_for, recall
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.space cimport gather
from hybridcg._core.evaluation.window cimport (
    Trial, Window, is_in_flight, open_window, retire_oldest, send_out, trial_at, wants_derivatives,
)
from hybridcg._core.search.noisy cimport search_in_noise
from hybridcg._core.search.run cimport Run
from hybridcg._core.search.schedule cimport join_search, open_search, take_turn

cdef enum:
    MOST_REPEATS = 50000  # so many in a row leave nothing to try

# The places of a parcel stay empty until its slowest point is answered, so a window is cut into
# several; but a lane whose request is cut loses some of its places to the others.
cdef int PARCELS = 8
cdef int LEAST_PARCEL = 12


# What a lane's turn needs.
cdef struct Member:
    Crew* crew
    Explorer explorer


cdef void append(Queue* queue, Lane* lane) noexcept nogil:
    lane.next = NULL
    if queue.first == NULL:
        queue.first = lane
    else:
        queue.last.next = lane
    queue.last = lane


cdef void prepend(Queue* queue, Lane* lane) noexcept nogil:
    if queue.first == NULL:
        queue.last = lane
    lane.next, queue.first = queue.first, lane


cdef Lane* take_first(Queue* queue) noexcept nogil:
    cdef Lane* lane = queue.first
    if lane != NULL:
        queue.first = lane.next
    return lane


cdef void take_member_turn(void* data) noexcept nogil:
    cdef Member* member = <Member*> data
    cdef Crew* crew = member.crew
    if crew.run.settings.is_noisy:  # one lane, whose generations fill the window
        crew.search.has_begun = True
        search_in_noise(crew.run, &crew.lanes[0].evaluator, &crew.workspace)
    else:
        take_turn(crew.search, &member.explorer)


cdef void add_lane(Crew* crew) noexcept nogil:
    cdef Run* run = crew.run
    cdef Workspace* workspace = &crew.workspace
    cdef Member* member = <Member*> reserve(workspace, 1, sizeof(Member))
    cdef Lane* lane = open_lane(workspace, &run.evaluator, take_member_turn, member)
    if lane != NULL:
        crew.lanes[crew.lane_count] = lane
        crew.lane_count += 1
        member.crew = crew
        if not run.settings.is_noisy:
            join_search(crew.search, &member.explorer, &lane.evaluator)
    if workspace.failed:
        crew.most_lanes = 0
    else:
        append(&crew.idle, lane)


cdef Crew* open_crew(Run* run, int64_t strays) noexcept nogil:
    cdef Crew* crew = <Crew*> reserve(&run.workspace, 1, sizeof(Crew))
    if crew == NULL:
        return NULL
    memset(crew, 0, sizeof(Crew))
    cdef int64_t places = run.settings.concurrency if run.space.n > 0 else 1
    crew.run, crew.most_lanes = run, 1 if run.settings.is_noisy else places
    open_workspace(&crew.workspace, run.task.n)
    open_window(&crew.window, &crew.workspace, &run.evaluator, &run.journal, places + strays)
    crew.lanes = <Lane**> reserve(&crew.workspace, crew.most_lanes, sizeof(Lane*))
    crew.search = open_search(run, &crew.workspace)
    add_lane(crew)
    if crew.idle.first != NULL:
        return crew
    close_crew(crew)
    run.workspace.failed = True
    return NULL


cdef void close_crew(Crew* crew) noexcept nogil:
    cdef int64_t k
    for k in range(crew.lane_count):
        close_fiber(crew.lanes[k].fiber)
    release(&crew.workspace)


cdef int64_t room_in(const Crew* crew) noexcept nogil:
    cdef const Run* run = crew.run
    cdef int64_t most = min(run.settings.concurrency, evaluations_left(&run.ledger))
    return most - (crew.window.end - crew.window.first) if running(&run.evaluator) else 0


cdef uint64_t key_in_memo(Crew* crew, const double* x) noexcept nogil:
    if crew.run.evaluator.annex == NULL:
        return 0
    gather(&crew.run.space, crew.window.point, x)
    return key_for(crew.run.evaluator.annex.memo, crew.run.space.n, crew.window.point)


cdef void adopt_point(Crew* crew, const double* x) noexcept nogil:
    cdef int64_t n = crew.run.space.full_n, width = crew.run.broker.width
    cdef double* numbers = reserve_vector(&crew.workspace, n + 1 + width)
    if numbers == NULL or crew.window.end >= evaluations_left(&crew.run.ledger):
        return
    cdef Sample sample = Sample(NAN, NULL, NULL, NULL, 0)
    if width > 0:
        sample.outputs = numbers + n + 1
    copy(n, numbers, x)
    send_out(
        &crew.window, Trial(numbers, sample, key_in_memo(crew, x), NULL, numbers + n, False, True)
    )


cdef void wake(Crew* crew, Lane* lane) noexcept nogil:
    run_lane(lane, &crew.run.evaluator)
    if lane.request.count == 0:
        append(&crew.idle, lane)
    elif is_leading(&lane.evaluator):
        prepend(&crew.asking, lane)
    else:
        append(&crew.asking, lane)


cdef bint send_parcel(Crew* crew, Lane* lane) noexcept nogil:
    """Returns False if its next point is in flight for another lane, whose answer will do."""
    cdef Request* request = &lane.request
    cdef const Run* run = crew.run
    cdef Window* window = &crew.window
    cdef int64_t first = window.end
    cdef int64_t end = (
        first + min(room_in(crew), max(LEAST_PARCEL, run.settings.concurrency // PARCELS))
    )
    cdef bint has_memo = run.evaluator.annex != NULL and not wants_derivatives(&request.sample)
    cdef bint may_go_on = True
    cdef Trial trial = Trial(NULL, request.sample, 0, lane, NULL, False, False)
    while request.sent < request.count and window.end < end:
        trial.x = request.points + request.sent * run.space.full_n
        trial.value, trial.key = request.values + request.sent, key_in_memo(crew, trial.x)
        if request.sample.outputs != NULL:
            trial.sample.outputs = request.sample.outputs + request.sent * run.broker.width
        if has_memo and recall(run.evaluator.annex.memo, trial.key, &trial.sample):
            trial.value[0] = trial.sample.value
            request.answered += 1
            crew.repeats += 1
        elif has_memo and is_in_flight(window, trial.key):
            may_go_on = False
            break
        else:
            send_out(window, trial)
            crew.repeats = 0
        request.sent += 1
    if window.end > first:
        trial_at(window, window.end - 1).ends_parcel = True
    return may_go_on


cdef void fill_window(Crew* crew) noexcept nogil:
    cdef Queue held = Queue(NULL, NULL)
    cdef Lane* lane
    while room_in(crew) > 0:
        lane = take_first(&crew.asking)
        if lane == NULL:
            if crew.idle.first == NULL and crew.lane_count < crew.most_lanes:
                add_lane(crew)
            if crew.idle.first == NULL:
                break
            wake(crew, take_first(&crew.idle))
        elif not send_parcel(crew, lane):
            prepend(&held, lane)
        elif lane.request.sent < lane.request.count:
            prepend(&crew.asking, lane)
        elif lane.request.answered == lane.request.count:
            wake(crew, lane)
        if crew.repeats > MOST_REPEATS:
            end_run(&crew.run.ledger, NO_IMPROVEMENT)
    while held.first != NULL:
        prepend(&crew.asking, take_first(&held))
    if crew.window.first == crew.window.end:
        may_evaluate(&crew.run.ledger)


cdef void advance_crew(Crew* crew) noexcept nogil:
    cdef Window* window = &crew.window
    cdef Trial trial
    cdef Lane* lane
    if not crew.search.has_begun:
        fill_window(crew)
    while window.first < window.end and trial_at(window, window.first).is_answered:
        trial = retire_oldest(window)[0]
        lane = <Lane*> trial.owner
        if lane != NULL:
            lane.request.answered += 1
            if lane.request.answered == lane.request.count and running(&crew.run.evaluator):
                wake(crew, lane)
        # Not sooner, or a lane's places would go to others before it could ask for them again.
        if trial.ends_parcel:
            fill_window(crew)


cdef bint wants_answers(const Crew* crew) noexcept nogil:
    return crew.window.first < crew.window.end and crew.run.ledger.status not in (
        MAX_TIME, INTERRUPTED, ERROR_RAISED
    )
