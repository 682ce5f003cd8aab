"""The model of each NIST regression, as a function of the predictors and the parameters."""

from collections.abc import Callable

from numpy import arctan, cos, exp, pi, sin

from bench.task import Array

Model = Callable[[Array, Array], Array]


def _saturation(x: Array, b: Array) -> Array:
    return b[0] * (1 - exp(-b[1] * x))


def _damped_hyperbola(x: Array, b: Array) -> Array:
    return exp(-b[0] * x) / (b[1] + b[2] * x)


def _three_decays(x: Array, b: Array) -> Array:
    return b[0] * exp(-b[1] * x) + b[2] * exp(-b[3] * x) + b[4] * exp(-b[5] * x)


def _decay_with_two_peaks(x: Array, b: Array) -> Array:
    peaks = b[2] * exp(-(((x - b[3]) / b[4]) ** 2)) + b[5] * exp(-(((x - b[6]) / b[7]) ** 2))
    return b[0] * exp(-b[1] * x) + peaks


def _cubic_ratio(x: Array, b: Array) -> Array:
    return (b[0] + x * (b[1] + x * (b[2] + x * b[3]))) / (1 + x * (b[4] + x * (b[5] + x * b[6])))


def _three_cycles(x: Array, b: Array) -> Array:
    total = b[0]
    for period, cosine, sine in ((12, b[1], b[2]), b[3:6], b[6:9]):
        angle = 2 * pi / period * x
        total = total + cosine * cos(angle) + sine * sin(angle)
    return total


MODELS: dict[str, Model] = {
    "Bennett5": lambda x, b: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": _saturation,
    "Chwirut1": _damped_hyperbola,
    "Chwirut2": _damped_hyperbola,
    "DanWood": lambda x, b: b[0] * x ** b[1],
    "ENSO": _three_cycles,
    "Eckerle4": lambda x, b: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss1": _decay_with_two_peaks,
    "Gauss2": _decay_with_two_peaks,
    "Gauss3": _decay_with_two_peaks,
    "Hahn1": _cubic_ratio,
    "Kirby2": lambda x, b: (b[0] + x * (b[1] + x * b[2])) / (1 + x * (b[3] + x * b[4])),
    "Lanczos1": _three_decays,
    "Lanczos2": _three_decays,
    "Lanczos3": _three_decays,
    "MGH09": lambda x, b: b[0] * x * (x + b[1]) / (x * (x + b[2]) + b[3]),
    "MGH10": lambda x, b: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda x, b: b[0] + b[1] * exp(-b[3] * x) + b[2] * exp(-b[4] * x),
    "Misra1a": _saturation,
    "Misra1b": lambda x, b: b[0] * (1 - (1 + b[1] / 2 * x) ** -2),
    "Misra1c": lambda x, b: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda x, b: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda x, b: b[0] - b[1] * x[0] * exp(-b[2] * x[1]),
    "Rat42": lambda x, b: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda x, b: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda x, b: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
    "Thurber": _cubic_ratio,
}

MODELS_OF_LOGARITHM = {"Nelson"}  # these predict log y
