from libc.math cimport INFINITY, exp
from libc.stdint cimport int64_t
from libc.string cimport memset

from hybridcg._core.base.ablation cimport uses
from hybridcg._core.base.numeric cimport larger, smaller
from hybridcg._core.base.status cimport CONVERGED, RUNNING, UNBOUNDED, WRONG_GRADIENT, Status
from hybridcg._core.base.vectors cimport copy
from hybridcg._core.base.workspace cimport Workspace, reserve
from hybridcg._core.descent.stepper cimport (
    AT_IRREGULARITY, AT_MINIMUM, CUT_SHORT, Stepper, has_not_fallen,
)
from hybridcg._core.escapes.components cimport components_escape
from hybridcg._core.escapes.coordinates cimport coordinates_escape
from hybridcg._core.escapes.escape cimport Escape
from hybridcg._core.escapes.evolution cimport evolution_escape
from hybridcg._core.escapes.explorer cimport (
    Explorer, Findings, explore, gradient_cost, is_checked, is_clearly_lower, open_explorer, polish,
    start_findings,
)
from hybridcg._core.escapes.finishing cimport finishing_escape
from hybridcg._core.escapes.hops cimport hops_escape
from hybridcg._core.escapes.leads cimport has_many_leads, try_guesses
from hybridcg._core.escapes.neighbours cimport neighbours_escape
from hybridcg._core.escapes.populations cimport populations_escape
from hybridcg._core.escapes.restarts cimport restarts_escape
from hybridcg._core.escapes.sampler cimport MOST_DENSE_SAMPLER_VARIABLES
from hybridcg._core.evaluation.evaluator cimport evaluate, is_leading, stop
from hybridcg._core.evaluation.gate cimport Evaluator, has_whole_numbers, is_concurrent
from hybridcg._core.evaluation.history cimport fall_to, last_improvement
from hybridcg._core.evaluation.ledger cimport Ledger
from hybridcg._core.evaluation.loose_ranges cimport choose_loose_ranges
from hybridcg._core.evaluation.region cimport draw_from_region, widen_region
from hybridcg._core.evaluation.task cimport OUTLINE
from hybridcg._core.evaluation.trace cimport trace
from hybridcg._core.search.first_point cimport sample_first_point
from hybridcg._core.search.last_check cimport open_last_check
from hybridcg._core.search.local cimport Local, settle
from hybridcg._core.search.opening cimport is_opening, open_opening, take_opening_turn
from hybridcg._core.search.run cimport Run

# The first runs alone for as long as no value has been finite.
cdef Escape[ESCAPES] TABLE = [
    restarts_escape(), coordinates_escape(), hops_escape(), populations_escape(),
    evolution_escape(), finishing_escape(), neighbours_escape(), components_escape(),
]

cdef double GREATEST_BONUS = 8  # in shares, for an escape that has just improved the best value
# A bonus fades over this many fruitless evaluations for each variable, plus this part of the run.
cdef double BONUS_LIFE_PER_VARIABLE = 50
cdef double BONUS_LIFE_IN_RUNS = 0.02
cdef double MOST_FIRST_CHARGE = 20  # in gradients; a long first descent is not held against it
# Only a best point that has stood for a while is worth a full check: for this many evaluations for
# each variable, beyond this part of the run.
cdef double CHECK_DELAY_PER_VARIABLE = 20
cdef double CHECK_DELAY_IN_RUNS = 0.05


cdef Search* open_search(Run* run, Workspace* workspace) noexcept nogil:
    cdef Search* search = <Search*> reserve(workspace, 1, sizeof(Search))
    if search != NULL:
        memset(search, 0, sizeof(Search))
        search.run, search.workspace = run, workspace
        start_findings(&search.findings, &run.leads)
    return search


cdef Instance* add_instance(Search* search, int k, Explorer* explorer) noexcept nogil:
    cdef void* state = TABLE[k].open(search.workspace, explorer)
    cdef Instance* instance = <Instance*> reserve(search.workspace, 1, sizeof(Instance))
    if state == NULL or instance == NULL:
        return NULL
    cdef Instance** last = &search.accounts[k].instances
    while last[0] != NULL:
        last = &last[0].next
    instance[0], last[0] = Instance(state, False, NULL), instance
    return instance


cdef void join_search(Search* search, Explorer* explorer, Evaluator* evaluator) noexcept nogil:
    cdef Run* run = search.run
    cdef int k
    explorer.evaluator = evaluator
    if evaluator.n == 0:
        return
    open_explorer(
        explorer, search.workspace, evaluator, &run.random, &run.archive, &run.derivatives,
        &search.findings,
    )
    if search.has_accounts or search.workspace.failed:
        return
    for k in range(ESCAPES):
        search.accounts[k].clock, search.accounts[k].last_cost = INFINITY, gradient_cost(explorer)
        if uses(TABLE[k].name) and add_instance(search, k, explorer) != NULL:
            search.accounts[k].clock = TABLE[k].entry(explorer)
    search.has_accounts = True
    search.opening = open_opening(
        search.workspace, &run.region, &run.random, run.task.start != NULL
    )
    # With a budget, the escapes spend what is left. The memory is taken now, while nothing is lost.
    if run.ledger.patience > 0 and evaluator.n <= MOST_DENSE_SAMPLER_VARIABLES:
        if not has_whole_numbers(evaluator):
            search.sampler = open_last_check(search.workspace, &explorer.descent)


cdef bint may_run(
    const Escape* escape, const Account* account, const Explorer* explorer
) noexcept nogil:
    cdef const Ledger* ledger = explorer.evaluator.ledger
    if ledger.best_value == INFINITY and (escape.needs_point or ledger.evaluations > 0):
        return False
    return (
        account.busy == 0 or escape.most_lanes == NULL or account.busy < escape.most_lanes(explorer)
    )


cdef int next_escape(const Search* search, const Explorer* explorer) noexcept nogil:
    cdef Account* accounts = <Account*> search.accounts
    cdef int k, chosen = 0
    for k in range(1, ESCAPES):
        if (
            accounts[k].clock < accounts[chosen].clock
            and may_run(&TABLE[k], accounts + k, explorer)
        ):
            chosen = k
    return chosen


cdef Instance* free_instance(Search* search, int k, Explorer* explorer) noexcept nogil:
    cdef Instance* instance = search.accounts[k].instances
    while instance != NULL and instance.is_busy and not TABLE[k].shares_state:
        instance = instance.next
    return instance if instance != NULL else add_instance(search, k, explorer)


cdef void judge_turn(
    Account* account, const Escape* escape, Explorer* explorer, int64_t before, double best
) noexcept nogil:
    """It began at the count `before`, when the best value was `best`."""
    cdef Evaluator* evaluator = explorer.evaluator
    cdef const Ledger* ledger = evaluator.ledger
    cdef double spent = larger(ledger.evaluations - before, gradient_cost(explorer))
    if is_clearly_lower(ledger.best_value, best) and is_leading(evaluator):
        trace(evaluator, OUTLINE, escape.name, "found a new best", before, ledger.best_value)
        explorer.findings.last_gain = evaluator.overall.evaluations
        account.credit = best < INFINITY and uses("bonus")
    else:
        if ledger.evaluations > before:
            trace(evaluator, OUTLINE, escape.name, "found nothing lower", before, ledger.best_value)
        account.credit *= exp(
            -spent
            / (BONUS_LIFE_PER_VARIABLE * evaluator.n + BONUS_LIFE_IN_RUNS * ledger.evaluations)
        )
    if best == INFINITY:
        spent = smaller(spent, MOST_FIRST_CHARGE * gradient_cost(explorer))
    account.last_cost = spent


cdef inline double charge_for(
    const Account* account, const Escape* escape, const Explorer* explorer
) noexcept nogil:
    return account.last_cost / (escape.share(explorer) * (1 + GREATEST_BONUS * account.credit))


cdef void run_escape(Search* search, Explorer* explorer) noexcept nogil:
    cdef const Ledger* ledger = explorer.evaluator.ledger
    cdef int chosen = next_escape(search, explorer)
    cdef const Escape* escape = &TABLE[chosen]
    cdef Account* account = &search.accounts[chosen]
    cdef Instance* instance = free_instance(search, chosen, explorer)
    if instance == NULL:  # memory has run out, so this lane draws points, which takes none
        draw_from_region(explorer.region, explorer.random, explorer.point)
        evaluate(explorer.evaluator, explorer.point, NULL)
        return
    cdef int64_t before = ledger.evaluations
    cdef double best = ledger.best_value, deposit = 0
    if is_concurrent(explorer.evaluator):  # or every lane that is free would choose the same
        deposit = charge_for(account, escape, explorer)
    account.clock += deposit
    account.busy += 1
    instance.is_busy = True
    escape.run(instance.state, explorer)
    instance.is_busy = False
    account.busy -= 1
    judge_turn(account, escape, explorer, before, best)
    account.clock += charge_for(account, escape, explorer) - deposit


cdef bint best_needs_checking(const Explorer* explorer) noexcept nogil:
    cdef const Ledger* ledger = explorer.evaluator.ledger
    cdef const Findings* findings = explorer.findings
    cdef int64_t last_gain = findings.last_gain
    if is_concurrent(explorer.evaluator):  # the turn that found it may not have ended
        last_gain = max(last_gain, last_improvement(&explorer.evaluator.overall.history))
    return (
        not is_checked(explorer.archive, ledger.best_value, explorer.evaluator.overall.least_gain)
        and (1 - CHECK_DELAY_IN_RUNS) * ledger.evaluations
        > last_gain + CHECK_DELAY_PER_VARIABLE * explorer.evaluator.n
    )


cdef inline bint is_end_in_doubt(const Explorer* explorer) noexcept nogil:
    """A descent jams on rough ground, and one that has not left its start may be on a saddle."""
    cdef const Stepper* stepper = &explorer.descent.stepper
    return explorer.outcome == AT_IRREGULARITY or (
        explorer.outcome == AT_MINIMUM and has_not_fallen(stepper)
    )


cdef void check_best(
    Search* search, Explorer* explorer, const double* start, bint is_far
) noexcept nogil:
    search.checks += 1
    polish(explorer, start, explorer.evaluator.ledger.best_value, is_far)
    search.checks -= 1
    if explorer.outcome != CUT_SHORT:
        search.run.ledger.awaits_verdict = search.sampler != NULL and is_end_in_doubt(explorer)


cdef double LATEST_VERDICT = 0.5  # of the budget; the rest is enough to get out of a jam


cdef inline bint is_verdict_due(const Ledger* overall) noexcept nogil:
    return overall.awaits_verdict and (
        overall.evaluations >= smaller(overall.stall_limit, LATEST_VERDICT * overall.max_evals)
    )


cdef double NEWS = 1e-9  # of the whole fall; a verdict that gains less has only added digits


cdef void give_verdict(Search* search, Explorer* explorer) noexcept nogil:
    """A search ends on a doubtful point only as a local run would."""
    cdef Evaluator* evaluator = explorer.evaluator
    cdef Ledger* overall = evaluator.overall
    cdef Local local = Local(
        evaluator, &explorer.descent, search.sampler, explorer.point, explorer.derivatives
    )
    draw_from_region(explorer.region, explorer.random, explorer.point)
    overall.least_gain = larger(
        overall.least_gain, NEWS * fall_to(&overall.history, overall.best_value)
    )
    search.checks, search.judge = search.checks + 1, evaluator
    cdef Status status = settle(&local)
    search.checks, search.judge = search.checks - 1, NULL
    overall.awaits_verdict = status == RUNNING
    if status in (UNBOUNDED, WRONG_GRADIENT):
        stop(evaluator, status)
    elif status != RUNNING:
        explorer.archive.checked_value = evaluator.ledger.best_value
        explorer.archive.refuted_value = INFINITY if status == CONVERGED else overall.best_value


cdef void begin_search(Search* search, Explorer* explorer) noexcept nogil:
    cdef Evaluator* evaluator = explorer.evaluator
    search.has_begun = True
    sample_first_point(search.run, evaluator)
    if is_opening(search.opening):
        if search.opening.has_start and not search.run.has_known_start:
            copy(evaluator.n, explorer.point, search.run.start)
            evaluate(evaluator, explorer.point, NULL)
        return
    if evaluator.n > 0 and has_many_leads(explorer):
        try_guesses(explorer, search.workspace)
        copy(evaluator.n, search.run.start, evaluator.ledger.best_x)
    if evaluator.n > 0 and search.run.start != NULL:
        check_best(search, explorer, search.run.start, True)
    search.findings.last_gain = evaluator.overall.evaluations


cdef double OPENED_LENGTH = 0.1  # in widths, of the first step after the opening


cdef void leave_opening(Search* search, Explorer* explorer) noexcept nogil:
    cdef const Ledger* ledger = explorer.evaluator.ledger
    if ledger.best_value == INFINITY:
        return
    if search.opening.has_start:
        check_best(search, explorer, ledger.best_x, True)
    else:
        explore(explorer, ledger.best_x, ledger.best_value, OPENED_LENGTH, INFINITY, 0)
    search.findings.last_gain = explorer.evaluator.overall.evaluations


cdef void take_turn(Search* search, Explorer* explorer) noexcept nogil:
    cdef const Ledger* ledger = explorer.evaluator.ledger
    cdef const Ledger* overall = explorer.evaluator.overall
    if not search.has_begun:
        begin_search(search, explorer)
    elif is_opening(search.opening):
        if not take_opening_turn(search.opening, explorer.evaluator, explorer.point):
            leave_opening(search, explorer)
    elif search.checks == 0 and best_needs_checking(explorer):
        check_best(search, explorer, ledger.best_x, False)
    elif search.checks == 0 and is_verdict_due(overall):
        give_verdict(search, explorer)
    else:
        widen_region(explorer.region, explorer.random)
        choose_loose_ranges(explorer.region, explorer.random)
        run_escape(search, explorer)
