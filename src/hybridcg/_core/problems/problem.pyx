"""The Python object for a built-in problem."""

cimport cython
from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport isnan
from libc.stdint cimport int64_t

from hybridcg._core.base.native cimport NativeFunction
from hybridcg._core.problems.placement cimport Placement
from hybridcg._core.problems.table cimport (
    Family, allows_size, fill_minimizer, fill_region, find_family, lowest_value,
)

import numpy as np

from hybridcg._core.base import simd

# Releasing the GIL costs as much as a small evaluation, so only larger ones do it.
cdef int64_t LEAST_N_WITHOUT_GIL = 256

cdef object ndarray = np.ndarray
cdef object empty = np.empty
cdef object float64 = np.dtype(np.float64)


@cython.final
cdef class Problem(NativeFunction):
    """A compiled test problem, from `hybridcg.problems.get`. Call it with a point to get f.

    Problems are immutable, can be pickled, and can be shared between threads.

    Attributes
    ----------
    name : str
        The name of its family. Shifting and rotating keep it.
    n : int
        The number of variables.

    Examples
    --------
    >>> from hybridcg import problems
    >>> booth = problems.get("booth")
    >>> booth([0, 0])
    74.0
    >>> booth.x_min, booth.f_min
    (array([1., 3.]), 0.0)
    """

    cdef readonly str name
    cdef readonly int64_t n
    cdef const Family* family
    cdef object cached_region
    cdef object cached_x_min
    # The arrays behind `placement`; None until the problem is shifted or rotated.
    cdef object home
    cdef object pivot
    cdef object rotation
    cdef Placement placement

    def __cinit__(self, str name not None, int64_t n):
        self.family = find_family(name.encode())
        if self.family == NULL or not allows_size(self.family, n):
            raise ValueError(f"there is no built-in problem {name!r} with n={n}")
        self.name = self.family.name.decode()
        self.n = n
        self.function = self.family.function
        self.has_gradient = True

    @property
    def multimodal(self):
        """Whether it is a test of global search, with local minima that trap a descent."""
        return self.family.multimodal

    @property
    def f_min(self):
        """The global minimum, or None if it is not known."""
        cdef double value = lowest_value(self.family, self.n)
        return None if isnan(value) else value

    @property
    def x_min(self):
        """A global minimizer as a read-only array, or None if none is known."""
        if self.cached_x_min is None:
            x = empty(self.n)
            if fill_minimizer(self.family, self.n, first_element(x)):
                self.cached_x_min = read_only(x) if self.pivot is None else self.pivot.view()
        return self.cached_x_min

    @property
    def region(self):
        """The usual search region, as a read-only array of n rows (lower, upper)."""
        cdef double* rows
        if self.cached_region is None:
            region = empty((self.n, 2))
            rows = first_element(region)
            fill_region(self.family, self.n, rows, rows + 1, 2)
            if self.pivot is not None and self.x_min is None:
                # Only by moving with the problem can the region be sure to keep the minimum.
                region += (self.pivot - self.home)[:, None]
            self.cached_region = read_only(region)
        return self.cached_region

    def __call__(self, x):
        return self.evaluate(x, NULL)

    def gradient(self, x):
        """Return the analytic gradient at `x`.

        Examples
        --------
        >>> from hybridcg import problems
        >>> problems.get("sphere", 2).gradient([1, 2])
        array([2., 4.])
        """
        gradient = empty(self.n)
        self.evaluate(x, first_element(gradient))
        return gradient

    def value_and_gradient(self, x):
        """Return f and its gradient at `x`. The value is exactly that of a plain call.

        Examples
        --------
        >>> from hybridcg import problems
        >>> problems.get("sphere", 2).value_and_gradient([1, 2])
        (5.0, array([2., 4.]))
        """
        gradient = empty(self.n)
        return self.evaluate(x, first_element(gradient)), gradient

    def shifted(self, offset=None, *, rng=None):
        """Return the problem g(x) = f(x - offset), which has the same `f_min` and `region`.

        If `x_min` is not known, the region moves by the offset as well.

        Parameters
        ----------
        offset : float or array_like of shape (n,), optional
            It must leave `x_min` inside the region. By default, `x_min` moves to a random
            point in the middle 80% of each of the region's intervals.
        rng : optional
            The seed or generator for that point, as for `numpy.random.default_rng`.

        Examples
        --------
        >>> from hybridcg import problems
        >>> problems.get("rastrigin", 2).shifted([1, -2]).x_min
        array([ 1., -2.])
        >>> problem = problems.get("rastrigin", 30).shifted(rng=3)
        >>> problem(problem.x_min)
        0.0
        """
        lower, upper = self.region.T
        if offset is None:
            fractions = np.random.default_rng(rng).uniform(0.1, 0.9, self.n)
            return self.placed(lower + fractions * (upper - lower), self.rotation)
        if rng is not None:
            raise TypeError("give either offset or rng, not both")
        offset = real_array(offset, "offset")
        if offset.shape not in ((), (self.n,)):
            raise ValueError(
                f"offset must be a number or have shape ({self.n},), but has shape {offset.shape}"
            )
        if not np.isfinite(offset).all():
            raise ValueError("offset must be finite")
        pivot = self.current_pivot() + offset
        outside = (pivot < lower) | (pivot > upper)
        if self.x_min is not None and outside.any():
            i = outside.argmax()
            raise ValueError(
                f"offset moves x_min[{i}] to {pivot[i]}, "
                f"outside the region's [{lower[i]}, {upper[i]}]"
            )
        return self.placed(pivot, self.rotation)

    def rotated(self, matrix=None, *, rng=None):
        """Return the problem g(x) = f(x_min + matrix @ (x - x_min)).

        It has the same `x_min`, `f_min` and `region`. If `x_min` is not known, the problem
        turns about the centre of the region. An evaluation costs n * n more operations.

        Parameters
        ----------
        matrix : array_like of shape (n, n), optional
            An orthogonal matrix. By default, one drawn uniformly at random.
        rng : optional
            The seed or generator for that draw, as for `numpy.random.default_rng`.

        Examples
        --------
        >>> from hybridcg import problems
        >>> problems.get("sum_squares", 2).rotated([[0, 1], [-1, 0]])([1, 0])
        2.0
        >>> problems.get("ackley", 30).shifted(rng=1).rotated(rng=2)
        <Problem ackley, n=30, shifted, rotated>
        """
        if matrix is None:
            matrix = random_orthogonal_matrix(self.n, np.random.default_rng(rng))
        elif rng is not None:
            raise TypeError("give either matrix or rng, not both")
        else:
            matrix = orthogonal_matrix(matrix, self.n)
        if self.rotation is not None:
            matrix = self.rotation @ matrix
        return self.placed(self.current_pivot(), matrix)

    def __repr__(self):
        details = [self.name, f"n={self.n}"]
        if self.pivot is not None and not np.array_equal(self.pivot, self.home):
            details.append("shifted")
        if self.rotation is not None:
            details.append("rotated")
        return f"<Problem {', '.join(details)}>"

    def __reduce__(self):
        return restore, (self.name, self.n, self.pivot, self.rotation)

    cdef object current_pivot(self):
        if self.pivot is not None:
            return self.pivot
        return self.region.mean(axis=1) if self.x_min is None else self.x_min

    cdef Problem placed(self, pivot, rotation):
        """Return this problem's original with its minimizer at `pivot`, turned by `rotation`."""
        cdef NativeFunction transformed = (
            simd.load("hybridcg._core.problems.transform").formulas["transformed"]
        )
        cdef Problem problem = Problem(self.name, self.n)
        # Copies, so that nothing a caller holds can change or free what the C pointers see.
        problem.home = frozen_copy(self.current_pivot() if self.home is None else self.home, self.n)
        problem.pivot = frozen_copy(pivot, self.n)
        problem.placement.function = self.family.function
        problem.placement.home = first_element(problem.home)
        problem.placement.pivot = first_element(problem.pivot)
        if rotation is not None:
            problem.rotation = frozen_copy(rotation, (self.n, self.n))
            problem.placement.rotation = first_element(problem.rotation)
        problem.function = transformed.function
        problem.data = &problem.placement
        return problem

    cdef object evaluate(self, x, double* gradient):
        cdef Py_buffer view
        cdef double value
        if not (type(x) is ndarray and borrow_vector(x, self.n, &view)):
            x = real_array(x, "x")
            if x.shape != (self.n,):
                raise ValueError(
                    f"x must have shape ({self.n},) for {self.name} with n={self.n}, "
                    f"but has shape {x.shape}"
                )
            PyObject_GetBuffer(x, &view, PyBUF_STRIDES)
        if self.n < LEAST_N_WITHOUT_GIL:
            value = self.function(self.n, <const double*>view.buf, gradient, self.data)
        else:
            with nogil:
                value = self.function(self.n, <const double*>view.buf, gradient, self.data)
        PyBuffer_Release(&view)
        return value


def restore(name, n, pivot, rotation):
    """Rebuild a pickled problem."""
    cdef Problem problem = Problem(name, n)
    return problem if pivot is None else problem.placed(pivot, rotation)


cdef bint borrow_vector(array, int64_t n, Py_buffer* view) except -1:
    """Acquire `view` and return True if `array` is n adjacent, aligned doubles."""
    # Asking for the buffer's format instead would have NumPy build a string on every call.
    dtype = array.dtype
    if dtype is not float64 and dtype != float64:
        return False
    PyObject_GetBuffer(array, view, PyBUF_STRIDES)
    if (
        view.ndim == 1
        and view.shape[0] == n
        and view.strides[0] == sizeof(double)
        and <size_t>view.buf % sizeof(double) == 0
    ):
        return True
    PyBuffer_Release(view)
    return False


cdef double* first_element(array) except NULL:
    """The memory of a C-contiguous float64 array, valid for as long as the array lives."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    cdef double* first = <double*>view.buf
    PyBuffer_Release(&view)
    return first


cdef object real_array(values, str label):
    """Return a C-contiguous float64 copy, refusing what a cast would silently change."""
    array = np.asarray(values)
    if values is None or array.dtype.kind not in "biufO":
        found = "None" if values is None else array.dtype
        raise TypeError(f"{label} must hold real numbers, not {found}")
    return array.astype(float64, "C")


cdef object read_only(array):
    array.flags.writeable = False
    return array


cdef object frozen_copy(values, shape):
    # Backed by bytes, so that it can be neither resized nor made writeable again.
    return np.frombuffer(np.asarray(values, dtype=np.float64).tobytes()).reshape(shape)


cdef object orthogonal_matrix(values, int64_t n):
    matrix = real_array(values, "matrix")
    if matrix.shape != (n, n):
        raise ValueError(f"matrix must have shape ({n}, {n}), but has shape {matrix.shape}")
    if not np.isfinite(matrix).all():
        raise ValueError("matrix must be finite")
    error = np.abs(matrix.T @ matrix - np.eye(n)).max()
    if not error <= 1e-6:
        raise ValueError(
            f"matrix must be orthogonal, but matrix.T @ matrix is {error:.3g} from the identity"
        )
    return matrix


cdef object random_orthogonal_matrix(int64_t n, generator):
    orthogonal, triangular = np.linalg.qr(generator.standard_normal((n, n)))
    # Without this, the sign convention of the factorization would bias the draw.
    return orthogonal * np.copysign(1.0, triangular.diagonal())
