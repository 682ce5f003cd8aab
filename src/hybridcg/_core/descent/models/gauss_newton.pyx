"""Levenberg–Marquardt, with three additions that save evaluations.

- A step that curvature spoils is bent by the second derivative that its own residuals show, which
  is Transtrum and Sethna's geodesic acceleration at no extra cost.
- Broyden's update stands in for differences while steps gain what was predicted.
- Where the residuals stay large, a secant estimate of the term that Gauss–Newton drops is added, if
  it predicted the last step better (Dennis, Gay and Welsch).
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.cholesky cimport factorize, solve_lower
from hybridcg._core.base.numeric cimport clamp, larger, size_or_one, smaller, square
from hybridcg._core.base.triangles cimport absorb_rows
from hybridcg._core.base.vectors cimport add_scaled, copy, dot, fill, kernels, swap
from hybridcg._core.base.workspace cimport Workspace, reserve, reserve_vector
from hybridcg._core.descent.derivatives cimport Derivatives
from hybridcg._core.descent.differences.engine cimport Columns, expect_rounding_of_value, size_of
from hybridcg._core.descent.differences.residuals cimport (
    Jacobian, add_image, adopt_jacobian, estimate_jacobian, open_jacobian, pull_back,
)
from hybridcg._core.descent.models.trust_region cimport (
    TrustRegion, find_step, open_trust_region, predicted_decrease, solve_damped,
)
from hybridcg._core.descent.samples cimport Samples, accept_trial, open_samples, try_point
from hybridcg._core.descent.stepper cimport (
    AT_IRREGULARITY, AT_MINIMUM, GUESSED, LEARNT, TO_EXPLORE, TO_PRECISION, UNDECIDED, Knowledge,
    Model, Outcome, Stepper, direction_length, gradient_is_within, is_held, step_is_negligible,
    whole_fall,
)
from hybridcg._core.descent.uncertainty cimport MOST_FIT_VARIABLES, Fit
from hybridcg._core.evaluation.broker cimport Broker
from hybridcg._core.evaluation.evaluator cimport running
from hybridcg._core.evaluation.gate cimport Evaluator
from hybridcg._core.evaluation.losses cimport LossTerms, loss_terms
from hybridcg._core.evaluation.sample cimport Sample
from hybridcg._core.evaluation.space cimport Space, land, lower_bound, upper_bound
from hybridcg._core.evaluation.task cimport LINEAR_LOSS, Outputs

cdef enum:
    BLOCK_ROWS = 256  # of the Jacobian are factorized at a time, within the cache


cdef struct GaussNewton:
    Jacobian jacobian
    TrustRegion region
    Samples samples
    double* spare  # as long as the outputs
    double* block
    double* weights  # for each variable: the step is in x times these
    double* plain  # the triangle without the second-order term
    double* second_order  # that term, in the units of x
    double* matrix  # scratch, as are the next two
    double* move
    double* change
    double* fresh_x  # where the Jacobian was last measured, and half the gradient there
    double* fresh_gradient

    double radius
    double length  # of the proposed step
    double predicted  # its decrease of f
    double ratio  # of the last gain to the predicted decrease
    bint is_fresh
    bint is_central
    bint is_large  # the second-order term is in use
    int64_t steps
    double fresh_value


cdef inline GaussNewton* state_of(const Stepper* stepper) noexcept nogil:
    return <GaussNewton*> stepper.model_state


cdef void reset(GaussNewton* state, int64_t n) noexcept nogil:
    state.is_central = state.is_large = False
    state.samples.trusts_given = state.samples.evaluator.broker.objective.has_gradient
    state.steps, state.fresh_value = 0, INFINITY
    fill(n, state.jacobian.lengths, 0)
    fill(n, state.weights, 0)
    fill(n * n, state.second_order, 0)


cdef void begin(Stepper* stepper) noexcept nogil:
    reset(state_of(stepper), stepper.evaluator.n)


cdef void measure_jacobian(GaussNewton* state, double* x) noexcept nogil:
    cdef const Sample* here = &state.samples.here
    if not (state.samples.trusts_given and adopt_jacobian(&state.jacobian, here.jacobian.entries)):
        estimate_jacobian(&state.jacobian, x, here, state.is_central)
    state.is_fresh = True


cdef double LEAST_BEND = 0.1  # of ρ′; an outlier's own curvature may be negative


cdef inline double row_weight(
    const Outputs* outputs, double residual, double* weighted
) noexcept nogil:
    """Triggs's scaling: the weighted row and residual give the gradient and curvature of a loss."""
    cdef LossTerms terms = loss_terms(outputs, residual)
    cdef double weight = sqrt(larger(terms.bend, LEAST_BEND * terms.slope))
    weighted[0] = residual * terms.slope / weight if weight > 0 else 0
    return weight


cdef void factorize_jacobian(GaussNewton* state) noexcept nogil:
    cdef const Columns* jacobian = &state.jacobian.columns
    cdef const Outputs* outputs = state.samples.evaluator.broker.outputs
    cdef int64_t i, k, count, first = 0, n = state.region.n
    cdef const double* entries
    cdef double* block = state.block
    cdef double* residuals = block + n * BLOCK_ROWS
    cdef double inverse, weight
    fill((n + 1) * (n + 1), state.plain, 0)
    while first < jacobian.count:
        count = min(jacobian.count - first, BLOCK_ROWS)
        for i in range(n):
            entries = jacobian.entries + first * jacobian.row_stride + i * jacobian.column_stride
            inverse = 1 / state.weights[i]
            for k in range(count):
                block[i * BLOCK_ROWS + k] = entries[k * jacobian.row_stride] * inverse
        copy(count, residuals, state.samples.here.outputs + first)
        if outputs.loss != LINEAR_LOSS:
            for k in range(count):
                weight = row_weight(outputs, residuals[k], residuals + k)
                for i in range(n):
                    block[i * BLOCK_ROWS + k] *= weight
        absorb_rows(n + 1, state.plain, count, block, BLOCK_ROWS)
        first += count


cdef void find_half_gradient(const GaussNewton* state, double* out) noexcept nogil:
    """Rᵀq, in the units of x."""
    cdef int64_t i, n = state.region.n
    cdef const double* row
    fill(n, out, 0)
    for i in range(n):
        row = state.plain + i * (n + 1)
        add_scaled(n - i, out + i, out + i, row[n], row + i)
    for i in range(n):
        out[i] *= state.weights[i]


cdef double SLOW_FALL = 0.2  # of f, between two Jacobians: the residuals are large
cdef double NOTABLE_TERM = 0.05  # of the plain curvature; a smaller second-order term is left out


cdef void learn_second_order(
    GaussNewton* state, const double* x, const double* gradient
) noexcept nogil:
    """Between two measured Jacobians, by the symmetric update that is least in the metric of the
    change of the gradient."""
    cdef int64_t i, n = state.region.n
    cdef double* move = state.move
    cdef double* change = state.change
    cdef double* missing = state.region.row
    cdef double* product = state.region.step
    cdef const double* row
    cdef double image, plain = 0
    add_scaled(n, move, x, -1, state.fresh_x)
    add_scaled(n, change, gradient, -1, state.fresh_gradient)
    fill(n, missing, 0)
    for i in range(n):
        product[i] = move[i] * state.weights[i]
    for i in range(n):
        row = state.plain + i * (n + 1)
        image = dot(n - i, row + i, product + i)
        plain += square(image)
        add_scaled(n - i, missing + i, missing + i, image, row + i)
    for i in range(n):
        missing[i] = change[i] - missing[i] * state.weights[i]
    kernels.multiply(n, product, state.second_order, move)
    cdef double along = dot(n, move, change), expected = dot(n, move, product)
    cdef double found = dot(n, move, missing)
    cdef bint is_slow = state.samples.here.value > (1 - SLOW_FALL) * state.fresh_value
    if not (is_slow and 0 < along < INFINITY):
        fill(n * n, state.second_order, 0)
        state.is_large = False
        return
    state.is_large = fabs(found) > NOTABLE_TERM * plain and (
        expected == 0 or fabs(found - expected) < fabs(found)
    )
    cdef double keep = smaller(1, fabs(found / expected)) if expected != 0 else 1
    add_scaled(n, missing, missing, -keep, product)
    add_scaled(n, missing, missing, -0.5 * dot(n, move, missing) / along, change)
    for i in range(n):
        missing[i] /= along
    kernels.add_outer(n, state.second_order, keep, missing, change)


cdef void add_second_order(GaussNewton* state, const double* gradient) noexcept nogil:
    """Here alone the normal equations are formed. If they are not positive, nothing is added."""
    cdef TrustRegion* region = &state.region
    cdef int64_t i, j, k, n = region.n, size = n + 1
    for i in range(n):
        for j in range(i + 1):
            state.matrix[i * n + j] = (
                state.second_order[i * n + j] / state.weights[i] / state.weights[j]
            )
            for k in range(j + 1):
                state.matrix[i * n + j] += state.plain[k * size + i] * state.plain[k * size + j]
        region.row[i] = gradient[i] / state.weights[i]
    state.is_large = factorize(n, region.factor, state.matrix, DBL_EPSILON)
    if state.is_large:
        solve_lower(n, region.row, region.factor, region.row)
        for i in range(n):
            region.triangle[i * size + n] = region.row[i]
            for j in range(i, n):
                region.triangle[i * size + j] = region.factor[j * n + i]


cdef double WEIGHT_MEMORY = 0.5  # of a weight, kept at each Jacobian
cdef double LEAST_WEIGHT = 1e-3  # of the heaviest, or a variable of no effect would fly off


cdef void choose_weights(const Stepper* stepper, GaussNewton* state) noexcept nogil:
    cdef int64_t i, n = state.region.n
    cdef double heaviest = 0
    # A parameter whose column shrinks must not be let loose at once, or it runs off to infinity.
    for i in range(n):
        state.weights[i] = larger(state.jacobian.lengths[i], WEIGHT_MEMORY * state.weights[i])
        heaviest = larger(heaviest, state.weights[i] * size_of(&stepper.differences, stepper.x, i))
    for i in range(n):
        state.weights[i] = larger(
            state.weights[i],
            LEAST_WEIGHT * size_or_one(smaller(heaviest, sqrt(state.samples.here.value)))
            / size_of(&stepper.differences, stepper.x, i),
        )


cdef void build_model(Stepper* stepper, GaussNewton* state) noexcept nogil:
    cdef int64_t n = state.region.n
    if state.is_fresh:
        choose_weights(stepper, state)
    factorize_jacobian(state)
    find_half_gradient(state, stepper.gradient)
    if state.is_fresh:
        if state.samples.here.value < state.fresh_value < INFINITY:
            learn_second_order(state, stepper.x, stepper.gradient)
        state.fresh_value = state.samples.here.value
        copy(n, state.fresh_x, stepper.x)
        copy(n, state.fresh_gradient, stepper.gradient)
    copy((n + 1) * (n + 1), state.region.triangle, state.plain)
    if state.is_large:
        add_second_order(state, stepper.gradient)
    add_scaled(n, stepper.gradient, stepper.gradient, 1, stepper.gradient)


cdef void refresh(Stepper* stepper, GaussNewton* state) noexcept nogil:
    measure_jacobian(state, stepper.x)
    build_model(stepper, state)


cdef void differentiate(Stepper* stepper) noexcept nogil:
    cdef GaussNewton* state = state_of(stepper)
    stepper.value = try_point(&state.samples, stepper.x)
    accept_trial(&state.samples)
    if stepper.value < INFINITY:
        refresh(stepper, state)


cdef double FIRST_RADIUS = 0.5  # in lengths of the weighted sizes of x
cdef double FIRST_BOX_PART = 0.6  # of the box stands for those sizes in a search


cdef void forget(Stepper* stepper) noexcept nogil:
    cdef GaussNewton* state = state_of(stepper)
    cdef double total = 0
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        total += square(
            state.weights[i]
            * (
                stepper.scale[i] * FIRST_BOX_PART if stepper.aim == TO_EXPLORE
                else size_of(&stepper.differences, stepper.x, i)
            )
        )
    state.radius = FIRST_RADIUS * sqrt(total)


cdef double LEAST_DAMPING = 0.1  # in accuracies of the Jacobian: no step follows its errors alone


cdef void propose(Stepper* stepper) noexcept nogil:
    cdef GaussNewton* state = state_of(stepper)
    cdef TrustRegion* region = &state.region
    cdef const Space* space = stepper.evaluator.space
    cdef int64_t i, n = region.n
    for i in range(n):
        region.qp.lower[i] = (lower_bound(space, i) - stepper.x[i]) * state.weights[i]
        region.qp.upper[i] = (upper_bound(space, i) - stepper.x[i]) * state.weights[i]
        region.qp.slack[i] = 0
    state.length = find_step(
        region, state.radius, square(LEAST_DAMPING * state.jacobian.accuracy)
    )
    state.predicted = predicted_decrease(region, region.step)
    if not 0 < state.predicted < INFINITY:
        state.predicted = state.length = 0
        fill(n, region.step, 0)
    stepper.slope = -2 * state.predicted
    for i in range(n):
        stepper.direction[i] = region.step[i] / state.weights[i]


cdef double LONGEST_BEND = 0.75  # of the step; a longer one is no second-order term


cdef bint bend_step(Stepper* stepper, GaussNewton* state, double* point) noexcept nogil:
    """From the trial in the ray, towards the residuals that the linear model predicted."""
    cdef const Outputs* outputs = stepper.evaluator.broker.outputs
    cdef int64_t i, n = state.region.n, count = state.jacobian.columns.count
    cdef double weighted
    add_scaled(n, state.move, stepper.ray.x, -1, stepper.x)
    add_scaled(count, state.spare, state.samples.trial.outputs, -1, state.samples.here.outputs)
    add_image(&state.jacobian, state.spare, -1, stepper.direction)
    if outputs.loss != LINEAR_LOSS:
        for i in range(count):
            state.spare[i] *= square(row_weight(outputs, state.samples.here.outputs[i], &weighted))
    pull_back(&state.jacobian, state.change, state.spare)
    for i in range(n):
        state.change[i] /= state.weights[i]
    solve_damped(&state.region, state.change)
    for i in range(n):
        point[i] = stepper.ray.x[i] - state.change[i] / state.weights[i]
    return dot(n, state.change, state.change) < square(LONGEST_BEND * state.length)


cdef double GOOD_RATIO = 0.75  # of the gain to the predicted decrease; then the region may grow
cdef double POOR_RATIO = 0.25  # and below this it shrinks
cdef double BENT_RATIO = 0.5  # below this a step is bent
cdef double BENT_DECREASE = 1e-6  # of f; a smaller one is spoilt by noise, not by curvature
cdef double DEEPEST_CUT = 0.2  # of the region, after one poor step
cdef double LEAST_RATIO = 1e-4
cdef double GROWTH = 2  # of the region; faster growth jumps onto plateaus
cdef double TOLERATED_ERROR = 1e-5  # of a prediction; only a nearly linear fit lets it grow faster
cdef double MOST_GROWTH = 1e3
cdef int MOST_BENDS = 2
cdef int MOST_TRIALS = 30


cdef double try_step(Stepper* stepper, GaussNewton* state) noexcept nogil:
    """Leaves the point in the ray and its sample in `trial`, and returns the gain."""
    cdef int64_t i, n = state.region.n
    cdef double* bent = stepper.ray.gradient
    for i in range(n):
        stepper.ray.x[i] = land(stepper.evaluator.space, i, stepper.x[i], stepper.direction[i])
    cdef double value = try_point(&state.samples, stepper.ray.x)
    if not (state.is_fresh and state.predicted > BENT_DECREASE * stepper.value):
        return stepper.value - value
    for _ in range(MOST_BENDS):
        if not stepper.value - BENT_RATIO * state.predicted < value < INFINITY:
            break
        if not bend_step(stepper, state, bent):
            break
        if not try_point(&state.samples, bent) < value:
            if value < stepper.value:
                try_point(&state.samples, stepper.ray.x)
            break
        value = state.samples.trial.value
        copy(n, stepper.ray.x, bent)
    return stepper.value - value


cdef bint search(Stepper* stepper) noexcept nogil:
    cdef GaussNewton* state = state_of(stepper)
    cdef double gain, growth
    for _ in range(MOST_TRIALS):
        gain = try_step(stepper, state)
        state.ratio = gain / state.predicted
        if state.ratio > GOOD_RATIO:
            growth = clamp(TOLERATED_ERROR / fabs(1 - state.ratio), GROWTH, MOST_GROWTH)
            state.radius = larger(state.radius, growth * state.length)
        elif state.ratio < POOR_RATIO and state.is_fresh:
            # To the minimum of the parabola along the step.
            state.radius = (
                smaller(state.radius, state.length)
                * clamp(1 / (2 - state.ratio), DEEPEST_CUT, 0.5)
            )
        if state.ratio > LEAST_RATIO and running(stepper.evaluator):
            stepper.gain, stepper.length = gain, direction_length(stepper)
            return True
        if (
            not state.is_fresh or state.predicted <= NOISY_DECREASE * stepper.value
            or not running(stepper.evaluator)
        ):
            break
        propose(stepper)
        if is_done(stepper):
            break
    return False


cdef void update_jacobian(GaussNewton* state, const double* move) noexcept nogil:
    """Broyden's, from `trial` to `here`."""
    cdef int64_t i, n = state.region.n, count = state.jacobian.columns.count
    cdef double total = 0
    cdef double* column
    add_scaled(count, state.spare, state.samples.here.outputs, -1, state.samples.trial.outputs)
    add_image(&state.jacobian, state.spare, -1, move)
    for i in range(n):
        total += square(state.weights[i] * move[i])
    for i in range(n):
        column = state.jacobian.room + i * count
        add_scaled(count, column, column, square(state.weights[i]) * move[i] / total, state.spare)
    state.is_fresh = False


cdef double STALE_RATIO = 0.5  # of the gain to the predicted decrease, for an update to be trusted
cdef double STALE_GAIN = 0.01  # of f; less, and the update's errors would lead


cdef void advance(Stepper* stepper, bint is_last) noexcept nogil:
    cdef GaussNewton* state = state_of(stepper)
    cdef int64_t n = state.region.n
    add_scaled(n, state.move, stepper.ray.x, -1, stepper.x)
    swap(&stepper.x, &stepper.ray.x)
    accept_trial(&state.samples)
    cdef double before = stepper.value
    stepper.value = state.samples.here.value
    state.steps += 1
    if state.samples.trusts_given or state.is_central or n == 1 or not (
        fabs(state.ratio - 1) < STALE_RATIO and stepper.gain > STALE_GAIN * before
    ):
        measure_jacobian(state, stepper.x)
    else:
        update_jacobian(state, state.move)
    build_model(stepper, state)


cdef Knowledge knowledge(const Stepper* stepper) noexcept nogil:
    cdef const GaussNewton* state = state_of(stepper)
    return LEARNT if state.is_fresh and state.steps > 0 else GUESSED


# Of f: a predicted decrease that is not worth a step, to a search and to a local run, and one that
# rounding or the errors of the Jacobian explain.
cdef double QUICK_DECREASE = 1e-10
cdef double LEAST_DECREASE = 1e-14
cdef double NOISY_DECREASE = 1e-10
cdef double STALE_DECREASE = 0.01


cdef bint is_done(const Stepper* stepper) noexcept nogil:
    cdef const GaussNewton* state = state_of(stepper)
    cdef double least = QUICK_DECREASE if stepper.aim == TO_EXPLORE else LEAST_DECREASE
    if not state.is_fresh:
        least = STALE_DECREASE
    elif gradient_is_within(stepper, stepper.gtol):
        return True
    return state.predicted <= least * stepper.value or step_is_negligible(stepper)


cdef double least_pivot(const GaussNewton* state) noexcept nogil:
    """Of R with unit columns: 0 if one of them adds nothing to those before it."""
    cdef int64_t i, n = state.region.n
    cdef double least = 1
    for i in range(n):
        if state.jacobian.lengths[i] == 0:
            return 0
        least = smaller(
            least, fabs(state.plain[i * (n + 2)]) * state.weights[i] / state.jacobian.lengths[i]
        )
    return least


cdef bint a_variable_stood_still(const Stepper* stepper) noexcept nogil:
    cdef int64_t i
    for i in range(stepper.evaluator.n):
        if stepper.x[i] == stepper.start[i] and not is_held(stepper, i):
            return True
    return False


cdef void narrow_scales(Stepper* stepper, const GaussNewton* state) noexcept nogil:
    """To the move that would undo the whole descent, which no offset of a variable changes."""
    cdef double height = sqrt(stepper.value + whole_fall(stepper))
    cdef int64_t i
    for i in range(state.region.n):
        if 0 < height < stepper.scale[i] * state.jacobian.lengths[i]:
            stepper.scale[i] = height / state.jacobian.lengths[i]


cdef double SURE_PIVOT = 3e3  # in accuracies: the covariance then has three digits
cdef double LEAST_PIVOT = 30  # in accuracies; a smaller one is a redundancy, a saddle or a plateau
cdef double ROUNDED = 1e-13  # of the model's size: smaller residuals or predictions are rounding
cdef double MOST_ROUNDED = 1e-4  # of the first residuals; a wrong Jacobian may inflate that size


cdef Outcome diagnose(Stepper* stepper, bint failed) noexcept nogil:
    cdef GaussNewton* state = state_of(stepper)
    cdef int64_t i, n = state.region.n
    if not state.is_fresh:
        refresh(stepper, state)
        return UNDECIDED
    if state.is_large:  # the verdict is on the Jacobian alone
        state.is_large = False
        copy((n + 1) * (n + 1), state.region.triangle, state.plain)
    # What the model predicts without the region, which failures have shrunk.
    cdef double radius = state.radius, rounding = 0
    state.radius = INFINITY
    propose(stepper)
    state.radius = radius
    for i in range(n):
        rounding += state.jacobian.lengths[i] * fabs(stepper.x[i])
    stepper.differences.hidden_terms = rounding * (2 * sqrt(stepper.value) + DBL_EPSILON * rounding)
    expect_rounding_of_value(&stepper.differences, stepper.value)
    rounding *= ROUNDED
    if whole_fall(stepper) > stepper.value:
        rounding = smaller(rounding, MOST_ROUNDED * sqrt(whole_fall(stepper)))
    cdef bint is_exact = stepper.value <= square(rounding)
    cdef bint has_ended = is_exact or gradient_is_within(stepper, stepper.gtol) or (
        state.predicted <= 100 * NOISY_DECREASE * stepper.value + square(rounding)
    )
    cdef double pivot = least_pivot(state) / state.jacobian.accuracy
    if stepper.aim != TO_PRECISION:
        return AT_MINIMUM if has_ended else AT_IRREGULARITY
    cdef bint is_sure = has_ended and (state.samples.trusts_given or pivot > SURE_PIVOT)
    if not (state.is_central or is_sure):
        state.is_central, state.samples.trusts_given = True, False
        refresh(stepper, state)
        forget(stepper)
        return UNDECIDED
    narrow_scales(stepper, state)
    stepper.is_convex = is_exact or (
        has_ended and pivot > LEAST_PIVOT and not a_variable_stood_still(stepper)
    )
    return AT_MINIMUM if stepper.is_convex else AT_IRREGULARITY


cdef void measure_fit(Stepper* stepper, GaussNewton* state) noexcept nogil:
    """Where another model has ended."""
    cdef int64_t i, n = state.region.n
    reset(state, n)
    state.is_central = True
    try_point(&state.samples, stepper.x)
    accept_trial(&state.samples)
    measure_jacobian(state, stepper.x)
    for i in range(n):
        state.weights[i] = size_or_one(state.jacobian.lengths[i])
    factorize_jacobian(state)


cdef void describe(Stepper* stepper, void* data, Derivatives* derivatives) noexcept nogil:
    cdef GaussNewton* state = <GaussNewton*> data
    cdef Fit* fit = &derivatives.fit
    cdef int64_t i, j, n = fit.n
    if stepper.model_state != data:
        measure_fit(stepper, state)
    fit.is_known = state.is_fresh and running(stepper.evaluator)
    fit.accuracy = state.jacobian.accuracy
    for j in range(n):
        fit.lengths[j] = size_or_one(state.jacobian.lengths[j])
        for i in range(n):
            fit.triangle[i * n + j] = (
                state.plain[i * (n + 1) + j] * state.weights[j] / fit.lengths[j]
            )


cdef void* open_state(Stepper* stepper, Workspace* workspace) noexcept nogil:
    cdef Evaluator* evaluator = stepper.evaluator
    cdef const Broker* broker = evaluator.broker
    cdef int64_t n = evaluator.n
    cdef GaussNewton* state = NULL
    if broker.outputs.residual_count > 0 and n <= MOST_FIT_VARIABLES:
        state = <GaussNewton*> reserve(workspace, 1, sizeof(GaussNewton))
    if state == NULL:
        return NULL
    open_jacobian(&state.jacobian, workspace, &stepper.differences)
    open_trust_region(&state.region, workspace, n)
    open_samples(&state.samples, workspace, evaluator, False, broker.objective.has_gradient)
    state.spare = reserve_vector(workspace, broker.width)
    state.block = reserve_vector(workspace, (n + 1) * BLOCK_ROWS)
    state.plain = reserve_vector(workspace, (n + 1) * (n + 1))
    state.second_order = reserve_vector(workspace, n * n)
    state.matrix = reserve_vector(workspace, n * n)
    state.weights, state.move = reserve_vector(workspace, n), reserve_vector(workspace, n)
    state.change, state.fresh_x = reserve_vector(workspace, n), reserve_vector(workspace, n)
    state.fresh_gradient = reserve_vector(workspace, n)
    return state


cdef Model gauss_newton_model() noexcept nogil:
    return Model(
        takes_constraints=False, open=open_state, begin=begin, differentiate=differentiate,
        forget=forget, measure=NULL, knowledge=knowledge, propose=propose, is_done=is_done,
        is_closing_in=NULL, search=search, advance=advance, diagnose=diagnose, conclude=NULL,
        describe=describe,
    )
