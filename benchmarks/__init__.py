"""The measurements behind the docs. `python -m benchmarks` regenerates them all."""

import os

# Before NumPy loads, and inherited by every worker.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.pop("MLFLOW_TRACKING_URI", None)  # these runs belong in nobody's store
