"""Small transport problems on the unit interval and the unit square."""


def slab(boundary, end, level=5, **keys):
    """In 1D, at degree 2."""
    return {
        "model": "transport",
        "domain": {"x": {"range": [0, 1], "boundary": boundary}},
        "grid": {"degree": 2, "level": level},
        "time": {"end": end},
    } | keys


def plate(along_x, along_y, end, level=4, **keys):
    """In 2D, with these boundaries."""
    problem = slab(along_x, end, level, **keys)
    problem["domain"]["y"] = {"range": [0, 1], "boundary": along_y}
    return problem
