defaults:
  - _self_
  - problem: invint
  - solver: auto
  - sampler: normal
  - step: default
  - stop: default
  - structure: auto
  - penalty: none
  - executor: serial
  # Hydra would else log every job's overrides and leave an empty log file behind.
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none
  # Unused, and a sweep would load them twice for each job.
  - override hydra/help: null
  - override hydra/hydra_help: null
  - override hydra/output: null

stop:  # the budgets, which apply beside any criterion
  maxiter: null
  max_evals: null
  max_seconds: null

seed: 0  # drives the solver; problem.seed drives the data
damp: 0.0
weights: null  # a file in the shape of b; 0 marks missing data
bounds: null  # [low,high], each a number, a file in the shape of x, or null
strength: auto  # of the penalty; auto chooses it from the noise level or the data
loss: linear  # or huber or cauchy for outliers, or poisson for counts
f_scale: auto  # the residual at which huber or cauchy sets in
background: 0.0  # for poisson: a number, or a file in the shape of b
points: null  # for x on a mesh: a file with a row of 1 to 3 coordinates for each unknown
channel_axis: auto  # an axis of x without neighbours, or null; auto is the last of a colour image
memory: null  # such as 2GB; null is 256MB, or the least that a huge problem needs
black_box: false  # hand a matrix to the solver as a forward-only operator
theory: false  # draw the predicted rate on convergence.png
semiconvergence: false  # find the best and Morozov's iterate exactly; slower
output: null  # .npy, .csv, .mtx, .mat, .tif, .png or .jpg
uncertainty: auto  # standard errors, written beside output; auto only prints those of a table
sigma: null  # for them, the deviation of one weighted datum; null estimates it
png_bits: 16  # or 8
checkpoint: null
model: null  # a file with the learned A: read if it is there, else written
runs_dir: runs
sweep: null  # the name of a sweep; null names it by its time

hydra:
  job:
    name: adjfree
    chdir: false
  run:
    dir: ${runs_dir}/hydra/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: ${runs_dir}/hydra/${now:%Y-%m-%d_%H-%M-%S_%f}
    subdir: ${hydra.job.num}
