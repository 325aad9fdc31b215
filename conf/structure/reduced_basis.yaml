# The images of smooth functions, for a map that smooths.
_name_: reduced_basis
