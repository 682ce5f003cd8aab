cdef class Request:
    """`minimize` and `minimize_local` give the options by position, since names would add a third
    to a small solve. The other entry points give all of their arguments by name."""

    def __cinit__(
        self, bint is_global, fun=None, x0=None, bounds=None, constraints=None, ctol=None,
        noisy=False, args=(), jac=None, method="auto", max_evals=None, max_iter=None, max_time=None,
        target=None, rng=None, callback=None, options=None, vectorized=False, workers=None,
        progress=False, record=False, known=None, checkpoint=None, resume=None, gtol=None,
        region=None, integrality=None, concurrency=1, ordered=True, jac_sparsity=None,
        loss="linear", f_scale=1.0, **others,
    ):
        self.is_global = is_global
        self.is_fit = self.is_told = self.ends_in_descent = False
        self.evidence = None
        self.fun = fun
        self.x0 = x0
        self.bounds = bounds
        self.constraints = constraints
        self.ctol = ctol
        self.noisy = noisy
        self.args = args
        self.jac = jac
        self.method = method
        self.max_evals = max_evals
        self.max_iter = max_iter
        self.max_time = max_time
        self.target = target
        self.rng = rng
        self.callback = callback
        self.options = options
        self.vectorized = vectorized
        self.workers = workers
        self.progress = progress
        self.record = record
        self.known = known
        self.checkpoint = checkpoint
        self.resume = resume
        self.gtol = gtol
        self.region = region
        self.integrality = integrality
        self.concurrency = concurrency
        self.ordered = ordered
        self.jac_sparsity = jac_sparsity
        self.loss = loss
        self.f_scale = f_scale
