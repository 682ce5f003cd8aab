from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, ceil, floor, isfinite, isnan
from libc.stdint cimport int64_t

from hybridcg._core.escapes.sampler cimport MOST_SAMPLER_VARIABLES
from hybridcg._core.evaluation.task cimport (
    ARCTAN, AUTO, DY, FR, MOST_CONCURRENCY, Outputs, Settings, Task, is_flagged,
    takes_whole_values,
)

cdef enum:
    # Probes keep to such constraints by dense algebra.
    MOST_KEPT_VARIABLES = 1000
    MOST_KEPT_NUMBERS = 16777216


cdef const char* rule_name(int rule, bint is_global) noexcept nogil:
    cdef const char* hybrids[FR + 1]
    cdef const char* rules[DY + 1]
    hybrids[:] = ["auto", "hstmxhz", "hstmhz", "hsthz", "hsths", "hstfr"]
    rules[:] = ["auto", "mxhz", "mhz", "hz", "hs", "fr", "hz+", "prp", "ls", "dy"]
    if rule > (FR if is_global else DY):
        return NULL
    return hybrids[rule] if is_global else rules[rule]


cdef const char* loss_name(int loss) noexcept nogil:
    cdef const char* names[ARCTAN + 1]
    names[:] = ["linear", "soft_l1", "huber", "cauchy", "arctan"]
    return names[loss] if loss <= ARCTAN else NULL


cdef inline bint has_whole_values(const Task* task) noexcept nogil:
    return task.is_whole != NULL or task.is_choice != NULL


# The `…_fault` functions return what is wrong, or NULL.

cdef const char* domain_fault(const Task* task, bint is_global) noexcept nogil:
    if not 1 <= task.n <= MOST_VARIABLES:
        return "n must be from 1 to 1,000,000,000"
    if (task.lower == NULL) != (task.upper == NULL):
        return "give both lower and upper, or neither"
    if (task.region_lower == NULL) != (task.region_upper == NULL):
        return "give both region_lower and region_upper, or neither"
    if not is_global and task.start == NULL:
        return "a local solve needs a start, x0"
    if not is_global and task.region_lower != NULL:
        return "a local solve takes no region"
    if not is_global and has_whole_values(task):
        return "a local solve takes no integrality, and no choices"
    if task.start == NULL and task.lower == NULL and task.region_lower == NULL:
        return "give x0, bounds or a region, so that the solver knows where to start"
    return NULL


cdef const char* limit_fault(const Settings* settings) noexcept nogil:
    if settings.max_evals < 0:
        return "max_evals is negative"
    if settings.max_iter < 0:
        return "max_iter is negative"
    if not settings.max_time > 0:
        return "max_time must be positive"
    if isnan(settings.target):
        return "target is NaN"
    if isnan(settings.gtol):
        return "gtol is NaN"
    if settings.is_global and settings.gtol >= 0:
        return "a global solve takes no gtol"
    if not 1 <= settings.concurrency <= MOST_CONCURRENCY:
        return "concurrency must be at least 1 and at most 4,096"
    if settings.concurrency > 1 and not settings.is_global:
        return "concurrency is for a global search"
    return NULL


cdef inline bint is_range(double low, double high) noexcept nogil:
    return low <= high and low < INFINITY and high > -INFINITY


cdef const char* output_fault(const Task* task) noexcept nogil:
    cdef const Outputs* outputs = &task.outputs
    cdef int64_t i, j
    if outputs.is_fit and not 0 < outputs.loss_scale < INFINITY:
        return "f_scale must be positive and finite"
    if not 0 <= outputs.ctol < INFINITY:
        return "ctol must be positive and finite"
    for j in range(outputs.nonlinear_count):
        if not is_range(outputs.lower[j], outputs.upper[j]):
            return "a constraint's limits are reversed or hold no finite number"
    if outputs.linear.count == 0:
        return NULL
    for j in range(outputs.linear.starts[outputs.linear.count]):
        i = outputs.linear.columns[j]
        if is_flagged(task.is_log, i) or is_flagged(task.is_choice, i):
            return (
                "a LinearConstraint cannot involve a choice or a variable on a log scale; give it "
                "as a function"
            )
    if outputs.linear.is_kept == NULL:
        return NULL
    if has_whole_values(task):
        return "keep_feasible cannot be honoured together with integrality"
    if task.n > MOST_KEPT_VARIABLES or task.n * outputs.linear.count > MOST_KEPT_NUMBERS:
        return (
            "keep_feasible is honoured for up to 1,000 variables, and up to 16,777,216 variables "
            "times linear constraints"
        )
    return NULL


cdef const char* published_fault(const Task* task, const Settings* settings) noexcept nogil:
    if task.outputs.is_fit:
        return "a published method takes no residuals; use 'auto'"
    if task.outputs.is_constrained:
        return "a published method takes no constraints; use 'auto'"
    if has_whole_values(task):
        return "a published method takes no integrality; use 'auto'"
    if settings.is_noisy:
        return "a published method takes no noisy; use 'auto'"
    if settings.concurrency > 1:
        return "a published method is serial; drop concurrency"
    return NULL


cdef const char* noise_fault(const Task* task, const Settings* settings) noexcept nogil:
    if task.objective.has_gradient:
        return "a noisy solve works from values alone; drop jac"
    if task.outputs.is_fit:
        return "a noisy solve works from values alone; drop residuals"
    if settings.gtol >= 0:
        return "a noisy solve works from values alone; drop gtol"
    if task.outputs.has_equality:
        return (
            "a noisy solve draws its points, and none would meet an equality constraint; "
            "eliminate a variable, or give the constraint some width"
        )
    if task.n > MOST_SAMPLER_VARIABLES:
        return "a noisy solve takes up to 20,000 variables"
    return NULL


cdef inline Fault check_variable(const Task* task, int64_t i) noexcept nogil:
    cdef double low = -INFINITY, high = INFINITY
    if task.lower != NULL:
        low, high = task.lower[i], task.upper[i]
    if low > high:
        return Fault("the lower bound exceeds the upper; swap them", OF_BOUNDS, i)
    if not is_range(low, high):
        return Fault(
            "the bounds hold no finite number; an open side is infinite, or None in Python",
            OF_BOUNDS, i,
        )
    if takes_whole_values(task, i) and ceil(low) > floor(high):
        return Fault("the bounds hold no whole number", OF_BOUNDS, i)
    if is_flagged(task.is_log, i) and not (DBL_MIN <= low and high < INFINITY):
        return Fault("a log scale needs finite bounds above 0", OF_BOUNDS, i)
    if is_flagged(task.is_choice, i) and (
        is_flagged(task.is_log, i) or not high - low < MOST_VARIABLES
    ):
        return Fault("a choice has no log scale, and at most 1,000,000,000 options", OF_BOUNDS, i)
    if task.start != NULL and not isfinite(task.start[i]):
        return Fault("the start is not finite", OF_START, i)
    if task.start != NULL and not low <= task.start[i] <= high:
        return Fault(
            "the start is outside the bounds; move it inside or widen them", OF_START | OF_BOUNDS, i
        )
    if task.region_lower == NULL:
        return Fault(NULL, 0, i)
    if not is_range(task.region_lower[i], task.region_upper[i]):
        return Fault("the region is reversed or holds no finite number", OF_REGION, i)
    if low < high and not max(low, task.region_lower[i]) < min(high, task.region_upper[i]):
        return Fault(
            "the region leaves no room to search within the bounds; widen it (to fix a variable, "
            "use equal bounds)",
            OF_REGION | OF_BOUNDS, i,
        )
    return Fault(NULL, 0, i)


cdef Fault check_variables(const Task* task) noexcept nogil:
    cdef Fault fault = Fault(NULL, 0, 0)
    cdef int64_t i
    for i in range(task.n):
        fault = check_variable(task, i)
        if fault.text != NULL:
            break
    return fault


cdef Fault check_task(const Task* task, const Settings* settings) noexcept nogil:
    cdef const char* text = domain_fault(task, settings.is_global)
    if text == NULL:
        text = limit_fault(settings)
    if text == NULL:
        text = output_fault(task)
    if text == NULL and settings.rule != AUTO:
        text = published_fault(task, settings)
    if text == NULL and settings.is_noisy:
        text = noise_fault(task, settings)
    return check_variables(task) if text == NULL else Fault(text, 0, 0)
