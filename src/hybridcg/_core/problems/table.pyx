"""The table of built-in problems: sizes, regions and minima."""

from libc.limits cimport INT_MAX
from libc.math cimport M_PI, NAN, cbrt, isnan, pow
from libc.stdint cimport int64_t

from hybridcg._core.base.native cimport NativeFunction

from hybridcg._core.base import simd
from hybridcg._core.problems import fixed_size

cdef enum:
    CAPACITY = 40
    LARGEST_KNOWN_CLUSTER = 75

cdef Family families[CAPACITY]
cdef int family_count = 0
cdef list encoded_names = []  # owns the memory behind Family.name

cdef dict formulas = (
    fixed_size.formulas
    | simd.load("hybridcg._core.problems.polynomials").formulas
    | simd.load("hybridcg._core.problems.waves").formulas
    | simd.load("hybridcg._core.problems.clusters").formulas
)
formulas["de_jong"] = formulas["sphere"]

# For each name, in the table's order: the sizes that the paper tests.
paper_sizes = {}


# A family with a tuple for `x_min` has that many variables. The others are scalable, with `n` as
# their default size. `paper` lists the paper's sizes when they are not just the default.
def add(
    name, region, f_min, x_min, *,
    n=None, least=1, greatest=INT_MAX, multiple=1, multimodal=False, paper=None,
):
    global family_count
    if family_count == CAPACITY:
        raise ImportError("the table of problems has outgrown its CAPACITY")
    cdef Family* family = &families[family_count]
    family_count += 1
    if isinstance(x_min, tuple):
        n = least = greatest = len(x_min)
    else:
        x_min = (x_min,)
    encoded_name = name.encode()
    encoded_names.append(encoded_name)
    family.name = encoded_name
    family.function = (<NativeFunction?>formulas[name]).function
    family.multimodal = multimodal
    family.default_n, family.least_n, family.greatest_n = n, least, greatest
    family.n_multiple = multiple
    family.lower, family.upper = region
    family.f_min = f_min
    for i, coordinate in enumerate(x_min):
        family.x_min[i] = coordinate
    paper_sizes[name] = (n,) if paper is None else paper
    return family_count - 1


# Marks an entry that depends on n, or on the coordinate. Its rule is in a function further down.
cdef double BY_RULE = NAN

# name, region, f_min, x_min
add("six_hump_camel", (-5, 5), -1.0316284534898774, (0.08984201310031806, -0.7126564030207396),
    multimodal=True)
add("hump", (-5, 5), 4.6510122649583635e-08, (0.08984201310031806, -0.7126564030207396),
    multimodal=True)
add("goldstein_price", (-2, 2), 3, (0, -1), multimodal=True)
# Beyond 200 variables, Shubert's product comes near to overflow.
cdef const Family* shubert = &families[
    add("shubert", (-10, 10), BY_RULE, -0.8003211004719731, n=2, greatest=200, multimodal=True)
]
cdef const Family* rastrigin18 = &families[
    add("rastrigin18", (-1, 1), BY_RULE, 0, n=2, multimodal=True)
]
add("bohachevsky1", (-100, 100), 0, (0, 0), multimodal=True)
add("hartmann3", (0, 1), -3.862782147820755,
    (0.11461433858967196, 0.5556488499718569, 0.8525469535208658), multimodal=True)
add("hartmann6", (0, 1), -3.322368011415515,
    (0.20168951100670543, 0.15001069182345797, 0.476873974221897,
     0.2753324304940561, 0.31165161660011326, 0.6573005340656204), multimodal=True)
add("shekel5", (0, 10), -10.153199679058229,
    (4.000037152819676, 4.00013327659156, 4.000037152819676, 4.00013327659156), multimodal=True)
add("shekel7", (0, 10), -10.402940566818662,
    (4.000572916185823, 4.000689366185305, 3.9994897088591506, 3.9996061588586316),
    multimodal=True)
add("shekel10", (0, 10), -10.536409816692045,
    (4.000746531592046, 4.000592934138532, 3.9996633980403224, 3.9995098005868077),
    multimodal=True)
add("levy", (-10, 10), 0, 1, n=10, multimodal=True)
add("levy_montalvo1", (-10, 10), 0, -1, n=3, multimodal=True)
add("levy_montalvo2", (-5, 5), 0, 1, n=5, multimodal=True)
add("de_jong", (-5, 5), 0, 0, n=3)
add("colville", (-10, 10), 0, (1, 1, 1, 1))
add("matyas", (-10, 10), 0, (0, 0))
add("booth", (-10, 10), 0, (1, 3))
cdef const Family* branin = &families[
    add("branin", (BY_RULE, BY_RULE), 1.25 / M_PI, (M_PI, 2.275))
]
add("sphere", (-5.12, 5.12), 0, 0, n=10, paper=(10, 30, 80, 100))
add("powell", (-4, 5), 0, 0, n=8, least=4, multiple=4, paper=(8, 32, 84, 120))
add("rosenbrock", (-5, 10), 0, 1, n=10, least=2, paper=(10, 30, 50, 80, 100))
add("zakharov", (-5, 10), 0, 0, n=10, paper=(10, 30, 50, 80, 100))
cdef const Family* trid = &families[
    add("trid", (BY_RULE, BY_RULE), BY_RULE, BY_RULE, n=10, least=2, paper=(10, 30, 60, 80))
]
add("sum_squares", (-10, 10), 0, 0, n=10, paper=(10, 30, 50, 80, 100))
add("rastrigin", (-5.12, 5.12), 0, 0, n=10, multimodal=True, paper=())
add("ackley", (-32.768, 32.768), 0, 0, n=10, multimodal=True, paper=())
add("griewank", (-600, 600), 0, 0, n=10, multimodal=True, paper=())
add("schwefel", (-500, 500), 0, 420.96874635998205, n=10, multimodal=True, paper=())
add("extended_rosenbrock", (-5, 10), 0, 1, n=10, least=2, multiple=2, paper=())
cdef const Family* lennard_jones = &families[
    add("lennard_jones", (BY_RULE, BY_RULE), BY_RULE, BY_RULE,
        n=39, least=6, multiple=3, multimodal=True, paper=())
]

# The lowest known energies by number of atoms, from Wales and Doye, J. Phys. Chem. A 101 (1997)
# 5111, and the Cambridge Cluster Database. Zero where none is listed.
cdef double cluster_energies[LARGEST_KNOWN_CLUSTER + 1]
for atoms, energy in {
    2: -1.0, 3: -3.0, 4: -6.0, 5: -9.103852, 6: -12.712062, 7: -16.505384, 8: -19.821489,
    9: -24.113360, 10: -28.422532, 11: -32.765970, 12: -37.967600, 13: -44.326801,
    14: -47.845157, 15: -52.322627, 16: -56.815742, 17: -61.317995, 18: -66.530949,
    19: -72.659782, 20: -77.177043, 21: -81.684571, 22: -86.809782, 23: -92.844472,
    24: -97.348815, 25: -102.372663, 26: -108.315616, 27: -112.873584, 28: -117.822402,
    29: -123.587371, 30: -128.286571, 31: -133.586422, 32: -139.635524, 33: -144.842719,
    34: -150.044528, 35: -155.756643, 36: -161.825363, 37: -167.033672, 38: -173.928427,
    39: -180.033185, 40: -185.249839, 55: -279.248470, 75: -397.492331,
}.items():
    cluster_energies[atoms] = energy


cdef bint is_spelling_of(const char* text, const char* name) noexcept nogil:
    # Not tolower, which depends on the locale.
    cdef int i = 0
    while name[i] != 0:
        if name[i] != (text[i] + (c"a" - c"A") if c"A" <= text[i] <= c"Z" else text[i]):
            return False
        i += 1
    return text[i] == 0


cdef const Family* find_family(const char* name) noexcept nogil:
    cdef int i
    if name != NULL:
        for i in range(family_count):
            if is_spelling_of(name, families[i].name):
                return &families[i]
    return NULL


cdef bint allows_size(const Family* family, int64_t n) noexcept nogil:
    return family.least_n <= n <= family.greatest_n and n % family.n_multiple == 0


cdef double lowest_value(const Family* family, int64_t n) noexcept nogil:
    if family == shubert:
        # One factor is at its least, the others at their greatest.
        return -12.870885497725684 * pow(14.508007927195033, n - 1)
    if family == rastrigin18:
        return -n
    if family == trid:
        return -n * (n + 4.0) * (n - 1.0) / 6.0
    if family == lennard_jones and n // 3 <= LARGEST_KNOWN_CLUSTER:
        return cluster_energies[n // 3] if cluster_energies[n // 3] < 0.0 else NAN
    return family.f_min


cdef void fill_region(
    const Family* family, int64_t n, double* lower, double* upper, int64_t stride
) noexcept nogil:
    cdef double low = family.lower, high = family.upper
    cdef int64_t i
    if family == branin:
        lower[0], upper[0] = -5.0, 10.0
        lower[stride], upper[stride] = 0.0, 15.0
        return
    if family == trid:
        high = <double>n * n
        low = -high
    elif family == lennard_jones:
        # A ball of close-packed atoms has a radius of about 0.6 times this cube root.
        high = 0.65 * cbrt(n // 3)
        low = -high
    for i in range(n):
        lower[i * stride], upper[i * stride] = low, high


cdef bint fill_minimizer(const Family* family, int64_t n, double* x) noexcept nogil:
    cdef bint scalable = family.least_n < family.greatest_n
    cdef int64_t i
    if family == trid:
        for i in range(n):
            x[i] = (i + 1.0) * (n - i)
        return True
    if isnan(family.x_min[0]):
        return False
    for i in range(n):
        x[i] = family.x_min[0 if scalable else i]
    if family == shubert:
        x[0] = -1.425128428319761  # the factor that is at its least
    return True


def sizes(str name):
    """Return the default, least and greatest n of a family, and what n must be a multiple of.

    The greatest is None where only the range of a C int limits it.
    """
    cdef const Family* family = find_family(name.encode())
    if family == NULL:
        raise KeyError(name)
    greatest = None if family.greatest_n == INT_MAX else family.greatest_n
    return family.default_n, family.least_n, greatest, family.n_multiple
