# The tolerances of adjfree.solve. The first that is met ends the run.
_name_: default
rtol: 1.0e-6
atol: 0.0
gtol: 1.0e-6
noise_level: auto  # a norm; auto is the problem's own, if it knows one; null switches it off
