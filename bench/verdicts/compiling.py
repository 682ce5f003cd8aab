"""With a few variables, nearly all of a case's time is NumPy's overhead. Numba removes it."""

from numba import njit

from bench.verdicts import binding, cases, shapes

FORMULAS = {
    cases: ["reflect", "_z_of", "_by_x"],
    binding: ["_smooth_margin", "_margin", "_add_margin", "_rows"],
    shapes: [shape.__name__ for shape in shapes.SHAPES.values()],
}


def compile_formulas() -> None:
    """In place, so that they call each other compiled. The tests use them as they are."""
    for module, names in FORMULAS.items():
        for name in names:
            setattr(module, name, njit(getattr(module, name), cache=True, error_model="numpy"))
    shapes.SHAPES.update({name: getattr(shapes, f"_{name}") for name in shapes.SHAPES})
