"""Gauss-Newton in a trust region, for a map f that is not linear and can only be called."""
