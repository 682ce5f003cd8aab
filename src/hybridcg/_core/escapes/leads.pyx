from libc.math cimport log, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.vectors cimport add_scaled, copy, fill
from hybridcg._core.base.workspace cimport Workspace, release_since
from hybridcg._core.escapes.explorer cimport Explorer
from hybridcg._core.escapes.sampler cimport default_population
from hybridcg._core.escapes.shortcut cimport suits_shortcut
from hybridcg._core.evaluation.evaluator cimport evaluate
from hybridcg._core.evaluation.known cimport Leads
from hybridcg._core.surrogate.quadratic cimport (
    Quadratic, add_point, find_minimum, fit_quadratic, open_quadratic,
)


cdef bint has_many_leads(const Explorer* explorer) noexcept nogil:
    return explorer.findings.leads.count >= default_population(explorer.evaluator.n)


cdef void find_mean_of_leads(const Explorer* explorer, double* mean) noexcept nogil:
    cdef const Leads* leads = explorer.findings.leads
    cdef int64_t i, k, n = explorer.evaluator.n
    cdef int64_t count = min(leads.count // 2, default_population(n))
    cdef double weight, total = 0
    fill(n, mean, 0)
    for k in range(count):
        weight = log((count + 0.5) / (k + 1))
        total += weight
        add_scaled(n, mean, mean, weight, leads.points + k * n)
    for i in range(n):
        mean[i] /= total


cdef double UNIT = 0.25  # in widths; about the scatter of points that cover the region


cdef bint step_to_minimum(const Explorer* explorer, Workspace* workspace, double* x) noexcept nogil:
    cdef const Leads* leads = explorer.findings.leads
    cdef int64_t i, k, n = explorer.evaluator.n
    cdef Quadratic model
    open_quadratic(&model, workspace, n)
    if workspace.failed:
        return False
    for k in range(min(leads.count, model.capacity)):
        add_point(&model, leads.points + k * n, leads.ranks[k])
    copy(n, model.origin, x)
    fill(n * n, model.factor, 0)
    for i in range(n):
        model.units[i], model.factor[i * n + i] = UNIT * explorer.region.width[i], 1
    if fit_quadratic(&model, leads.ranks[leads.count // 2] - leads.ranks[0], sqrt(n)):
        find_minimum(&model, x)
    return model.is_fitted


cdef void try_guesses(Explorer* explorer, Workspace* workspace) noexcept nogil:
    find_mean_of_leads(explorer, explorer.point)
    evaluate(explorer.evaluator, explorer.point, NULL)
    cdef Workspace earlier = workspace[0]
    cdef bint has_minimum = (
        suits_shortcut(explorer.evaluator) and step_to_minimum(explorer, workspace, explorer.point)
    )
    release_since(workspace, &earlier)
    if has_minimum:
        evaluate(explorer.evaluator, explorer.point, NULL)
