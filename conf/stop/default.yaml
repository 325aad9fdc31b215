# The tolerances of adjfree.solve. The first that is met ends the run.
_name_: default
rtol: null  # 1e-6, or what the precision of the evaluations allows
atol: 0.0
gtol: null  # likewise
noise_level: auto  # a norm; auto is the problem's own, if it knows one; null switches it off
