_name_: file
matrix: ???
rhs: null  # null takes the matrix file's own b, or else plants a solution
variable: null  # a variable, a sheet or a member of an archive, if the file has several
rhs_variable: null  # the same, or a column: force, or Sheet2/force
planted: false  # plant a normal solution even if the file has a b
seed: 0
missing: false  # leave the empty cells and NaN of b out of the fit
