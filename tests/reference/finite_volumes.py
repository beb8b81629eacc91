"""u_t + (a u - D u_x)_x = 0 on [0, 1] by finite volumes, with central fluxes and a stiff solver."""

import numpy as np
from scipy import integrate, sparse


def solve(initial, end, diffusivity, ends, velocity=lambda x, t: 0 * x, cells=1000):
    """The cells' centres, and u there at the time `end`.

    The coefficients are functions of (x, t), and D may jump on the faces of the cells. Each of the
    two `ends` is a function of t that gives (g, h), for the flux g - h u into the box.
    """
    width = 1 / cells
    centres = (np.arange(cells) + 0.5) * width
    faces = np.arange(cells + 1) * width

    def system(t):
        halves = width / 2 / np.maximum(diffusivity(centres, t), 1e-30)  # the resistances
        conductance = (diffusivity(faces[1:-1], t) > 0) / (halves[:-1] + halves[1:])
        a = velocity(faces, t)
        from_left = a[1:-1] / 2 + conductance
        from_right = a[1:-1] / 2 - conductance
        diagonal = np.append(-from_left, 0) + np.append(0, from_right)
        forcing = np.zeros(cells)
        for cell, inward, condition in zip((0, -1), (a[0], -a[-1]), ends, strict=True):
            # On the wall, g - h u_wall = inward * u_wall + (u_wall - u_cell) / resistance.
            g, h = condition(t)
            denominator = 1 + (h + inward) * halves[cell]
            forcing[cell] += g * (1 + inward * halves[cell]) / denominator
            diagonal[cell] -= h / denominator
        matrix = sparse.diags([from_left, diagonal, -from_right], [-1, 0, 1], format="csc")
        return matrix / width, forcing / width

    def slope(t, u):
        matrix, forcing = system(t)
        return matrix @ u + forcing

    found = integrate.solve_ivp(
        slope,
        (0, end),
        initial(centres),
        "BDF",
        jac=lambda t, _: system(t)[0],
        rtol=1e-6,
        atol=1e-8,
    )
    return centres, found.y[:, -1]


def held(value):
    """The end at which u has this value."""
    return lambda t: (1e12 * value, 1e12)


def closed(t):
    """The end that nothing crosses."""
    return 0.0, 0.0
