# Tries the structures, the cheapest first.
_name_: auto
