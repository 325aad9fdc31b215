_name_: nonlinear
function: ???  # model.py:forward or package.module:forward
rhs: ???
x0: ???  # the start: a list such as [1,0.5], a file, or one number for all of x_shape
x_shape: null
x_scale: null  # the change of each unknown that counts as large, given like x0; null estimates it
diff_step: null  # the relative step of the differences; null chooses it from the function's noise
jvp: null  # a function jvp(x, v), the derivative along v, named like the other
rhs_variable: null
missing: false  # take NaN and empty cells in b for missing data
batched: false  # the function takes a stack of inputs
