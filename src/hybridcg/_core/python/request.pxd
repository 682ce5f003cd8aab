# One call of an entry point, as the user made it. Nothing is checked until a `Plan` reads it.


cdef class Request:
    cdef public bint is_global
    cdef public object fun  # a callable, or a compiled function of one of several libraries
    cdef public object is_fit  # `fun` returns residuals
    cdef public object is_told  # the answers come from the user of an `Optimizer`
    cdef public object x0
    cdef public object bounds
    cdef public object region
    cdef public object constraints
    cdef public object ctol
    cdef public object integrality
    cdef public object noisy
    cdef public object args
    cdef public object jac
    cdef public object jac_sparsity
    cdef public object loss
    cdef public object f_scale
    cdef public object method
    cdef public object options
    cdef public object ends_in_descent  # a brief global search, then a local run
    cdef public object evidence  # (order, variation, has_unit_noise): a descent comes before those
    cdef public object gtol
    cdef public object max_evals
    cdef public object max_iter
    cdef public object max_time
    cdef public object target
    cdef public object rng
    cdef public object callback
    cdef public object vectorized
    cdef public object workers
    cdef public object concurrency
    cdef public object ordered
    cdef public object progress
    cdef public object record
    cdef public object known
    cdef public object checkpoint
    cdef public object resume
