# The penalty is the squared norm of L x.
_name_: file
matrix: ???  # L, with a column for each unknown
variable: null  # for a file that holds several matrices
