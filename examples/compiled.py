"""Invert a compiled program. Needs a C compiler, `cc`, to build heat.c."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

import adjfree

with tempfile.TemporaryDirectory() as folder:
    program = Path(folder, "heat")
    subprocess.run(["cc", "-O2", "-o", program, Path(__file__).with_name("heat.c")], check=True)

    def forward(temperatures):
        # Raw doubles: numbers printed with six digits would make the map linear to only 1e-6.
        given = np.asarray(temperatures, float).tobytes()
        finished = subprocess.run([program], input=given, stdout=subprocess.PIPE, check=True)
        return np.frombuffer(finished.stdout)

    print(adjfree.check_operator(forward, x_shape=40))
    truth = np.sin(np.linspace(0, 9, 40)) ** 2
    result = adjfree.solve(forward, forward(truth), x_shape=40, rtol=1e-10)

print(f"{result.message} It took {result.evaluations} evaluations.")
print(f"The largest error is {np.abs(result.x - truth).max():.0e}.")
