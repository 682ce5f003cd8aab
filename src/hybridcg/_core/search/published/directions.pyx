from libc.math cimport isfinite, sqrt
from libc.stdint cimport int64_t

from hybridcg._core.base.numeric cimport larger, smaller, square
from hybridcg._core.evaluation.task cimport DY, FR, HS, HZ, HZ_PLUS, LS, PRP, Rule


cdef Products find_products(
    int64_t n, const double* gradient, const double* previous, const double* direction
) noexcept nogil:
    cdef Products products = Products(0, 0, 0, 0, 0, 0, 0)
    cdef double change
    cdef int64_t i
    for i in range(n):
        change = gradient[i] - previous[i]
        products.gradient_squared += square(gradient[i])
        products.previous_squared += square(previous[i])
        products.change_squared += square(change)
        products.direction_squared += square(direction[i])
        products.change_gradient += change * gradient[i]
        products.direction_change += direction[i] * change
        products.direction_gradient += direction[i] * gradient[i]
    return products


cdef inline double ratio(double numerator, double denominator) noexcept nogil:
    cdef double quotient = numerator / denominator
    return quotient if isfinite(quotient) else 0


cdef double hestenes_stiefel(const Products* p) noexcept nogil:  # (3)
    return ratio(p.change_gradient, p.direction_change)


cdef double fletcher_reeves(const Products* p) noexcept nogil:  # (4)
    return ratio(p.gradient_squared, p.previous_squared)


cdef double polak_ribiere_polyak(const Products* p) noexcept nogil:  # (5)
    return ratio(p.change_gradient, p.previous_squared)


cdef double liu_storey(const Products* p) noexcept nogil:  # (6)
    return ratio(p.change_gradient, p.direction_change - p.direction_gradient)


cdef double dai_yuan(const Products* p) noexcept nogil:  # (7)
    return ratio(p.gradient_squared, p.direction_change)


cdef double damped_hager_zhang(const Products* p, double damping) noexcept nogil:  # (16, 19, 21)
    return ratio(
        p.change_gradient * p.direction_change - 2 * p.change_squared * p.direction_gradient,
        larger(damping * p.change_squared * p.direction_squared, square(p.direction_change)),
    )


cdef double FLOOR_GRADIENT = 0.01  # η of (17), as Hager and Zhang chose it


cdef double floored_hager_zhang(const Products* p) noexcept nogil:  # (17)
    cdef double floor = (
        -1 / (sqrt(p.direction_squared) * smaller(FLOOR_GRADIENT, sqrt(p.previous_squared)))
    )
    return larger(floor, damped_hager_zhang(p, 0))


cdef double find_beta(Rule rule, const Products* products, double damping) noexcept nogil:
    if rule == HS:
        return hestenes_stiefel(products)
    if rule == FR:
        return fletcher_reeves(products)
    if rule == PRP:
        return polak_ribiere_polyak(products)
    if rule == LS:
        return liu_storey(products)
    if rule == DY:
        return dai_yuan(products)
    if rule == HZ_PLUS:
        return floored_hager_zhang(products)
    return damped_hager_zhang(products, 0 if rule == HZ else damping)
