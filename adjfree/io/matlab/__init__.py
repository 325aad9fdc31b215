"""MATLAB's .mat files. The field of a struct is named as in MATLAB, "s.field"."""

NUMERIC_CLASSES = {
    "double": "f8",
    "single": "f4",
    "logical": "u1",
    **{f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)},
}
