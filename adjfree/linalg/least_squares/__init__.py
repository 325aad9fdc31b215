"""Plain least squares on a matrix: the factorisations, LSMR and CGLS, and the choice among them."""
