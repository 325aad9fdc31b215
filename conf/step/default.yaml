# The solver's own step rule.
_name_: default
