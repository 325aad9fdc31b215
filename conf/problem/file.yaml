_name_: file
matrix: ???
rhs: null  # null takes the matrix file's own b, or else plants a solution
variable: null  # for a file that holds several matrices
rhs_variable: null
planted: false  # plant a normal solution even if the file has a b
seed: 0
