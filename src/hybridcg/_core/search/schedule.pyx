"""Shares the evaluations among the escapes.

Each escape has a clock that advances by what it spends, divided by its share; the one whose clock
is behind goes next. Improving the best value raises an escape's share, and failing lowers it.
"""

from libc.math cimport INFINITY, exp, fabs
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger, smaller
from hybridcg._core.base.workspace cimport reserve
from hybridcg._core.escapes.coordinates cimport coordinates_escape
from hybridcg._core.escapes.escape cimport Escape
from hybridcg._core.escapes.explorer cimport (
    Explorer, gradient_cost, is_clearly_lower, open_explorer, polish,
)
from hybridcg._core.escapes.finishing cimport finishing_escape
from hybridcg._core.escapes.hops cimport hops_escape
from hybridcg._core.escapes.neighbours cimport neighbours_escape
from hybridcg._core.escapes.populations cimport populations_escape
from hybridcg._core.escapes.restarts cimport restarts_escape
from hybridcg._core.evaluation.evaluator cimport running
from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.evaluation.ledger cimport Ledger
from hybridcg._core.evaluation.region cimport widen_region
from hybridcg._core.evaluation.task cimport OUTLINE
from hybridcg._core.evaluation.trace cimport trace
from hybridcg._core.search.run cimport Run

cdef enum:
    ESCAPES = 6

# The first needs no point to start from, and so runs alone until there is one.
cdef Escape[ESCAPES] TABLE = [
    restarts_escape(), coordinates_escape(), hops_escape(), populations_escape(),
    finishing_escape(), neighbours_escape(),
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
cdef double RECHECKED_GAIN = 1e-13  # relative; less is rounding


cdef struct Account:
    void* state
    double clock
    double credit  # from 0 to 1


cdef struct Search:
    Explorer explorer
    Account accounts[ESCAPES]


cdef void open_search(Search* search, Run* run) noexcept nogil:
    cdef Explorer* explorer = &search.explorer
    open_explorer(
        explorer, &run.workspace, &run.evaluator, &run.random, &run.archive, &run.derivatives
    )
    cdef void* state
    cdef int k
    for k in range(ESCAPES):
        state = TABLE[k].open(&run.workspace, explorer)
        search.accounts[k] = Account(state, TABLE[k].entry(explorer) if state else INFINITY, 0)


cdef int next_escape(const Search* search) noexcept nogil:
    cdef int k, chosen = 0
    if search.explorer.evaluator.ledger.best_value < INFINITY:
        for k in range(ESCAPES):
            if search.accounts[k].clock < search.accounts[chosen].clock:
                chosen = k
    return chosen


cdef void take_turn(Search* search) noexcept nogil:
    cdef Explorer* explorer = &search.explorer
    cdef Evaluator* evaluator = explorer.evaluator
    cdef const Ledger* ledger = evaluator.ledger
    cdef int chosen = next_escape(search)
    cdef const Escape* escape = &TABLE[chosen]
    cdef Account* account = &search.accounts[chosen]
    cdef int64_t before = ledger.evaluations
    cdef double best = ledger.best_value
    escape.run(account.state, explorer)

    cdef double spent = larger(ledger.evaluations - before, gradient_cost(explorer))
    if is_clearly_lower(ledger.best_value, best):
        trace(evaluator, OUTLINE, escape.name, "found a new best", before, ledger.best_value)
        explorer.last_gain = ledger.evaluations
        account.credit = best < INFINITY
    else:
        trace(evaluator, OUTLINE, escape.name, "found nothing lower", before, ledger.best_value)
        account.credit *= exp(
            -spent
            / (BONUS_LIFE_PER_VARIABLE * evaluator.n + BONUS_LIFE_IN_RUNS * ledger.evaluations)
        )
    if best == INFINITY:
        spent = smaller(spent, MOST_FIRST_CHARGE * gradient_cost(explorer))
    account.clock += spent / (escape.share(explorer) * (1 + GREATEST_BONUS * account.credit))


cdef bint best_needs_checking(const Explorer* explorer) noexcept nogil:
    cdef const Ledger* ledger = explorer.evaluator.ledger
    return (
        ledger.best_value < explorer.checked_value - RECHECKED_GAIN * fabs(ledger.best_value)
        and (1 - CHECK_DELAY_IN_RUNS) * ledger.evaluations
        > explorer.last_gain + CHECK_DELAY_PER_VARIABLE * explorer.evaluator.n
    )


cdef void run_auto_global(Run* run) noexcept nogil:
    cdef Search* search = <Search*> reserve(&run.workspace, 1, sizeof(Search))
    if search != NULL:
        open_search(search, run)
    if run.workspace.failed:
        return
    cdef Explorer* explorer = &search.explorer
    cdef const Ledger* ledger = &run.ledger
    if run.start != NULL:
        polish(explorer, run.start, ledger.best_value, True)
    explorer.last_gain = ledger.evaluations
    while running(&run.evaluator):
        widen_region(&run.region, &run.random)
        take_turn(search)
        if best_needs_checking(explorer):
            polish(explorer, ledger.best_x, ledger.best_value, False)
            explorer.checked_value = ledger.best_value
