_name_: function
function: ???  # model.py:forward or package.module:forward
rhs: ???
x_shape: null  # such as [64,64]; x0 can stand in for it
x0: null  # a file with the first iterate
guide: null  # a function like the transpose or the inverse, named the same way
adjoint: null  # the transpose itself, which is tested before it is trusted
rhs_variable: null
missing: false  # take NaN and empty cells in b for missing data
batched: false  # the function takes a stack of inputs
