"""Find the heat sources in an L-shaped plate from 200 thermometers, with a scikit-fem solver.

It needs scikit-fem, and writes finite_elements.png.
"""

import matplotlib.pyplot as plt
import numpy as np
import skfem
from scipy.sparse.linalg import splu
from skfem.models.poisson import laplace, mass

import adjfree

mesh = skfem.MeshTri.init_lshaped().refined(5)
elements = skfem.Basis(mesh, skfem.ElementTriP1())
inner = mesh.interior_nodes()  # the edge is held at zero
factors = splu(laplace.assemble(elements)[inner][:, inner].tocsc())
load = mass.assemble(elements)[inner]
rng = np.random.default_rng(0)
thermometers = rng.choice(len(inner), 200, replace=False)


def temperatures(source):
    return factors.solve(load @ source)[thermometers]


across, up = mesh.p
truth = np.exp(-20 * ((across + 0.5) ** 2 + (up - 0.45) ** 2))
truth += 0.7 * np.exp(-15 * ((across - 0.4) ** 2 + (up + 0.5) ** 2))
exact = temperatures(truth)
noise = 0.01 * exact.std() * rng.standard_normal(len(exact))

result = adjfree.solve(
    temperatures,
    exact + noise,
    x_shape=mesh.nvertices,
    points=mesh.p.T,
    noise_level=np.linalg.norm(noise),
    rng=0,
)
print(f"{result.message} It took {result.evaluations} evaluations for {truth.size} unknowns.")

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(9, 3.2), layout="constrained")
for axis, field in (left, truth), (right, result.x):
    axis.tripcolor(across, up, mesh.t.T, field, shading="gouraud", vmin=0, vmax=1)
middle.scatter(*mesh.p[:, inner[thermometers]], c=exact + noise, s=18)
for axis, title in (left, "truth"), (middle, "thermometers"), (right, "reconstruction"):
    axis.set(title=title, xticks=[], yticks=[], xlim=(-1, 1), ylim=(-1, 1), aspect="equal")
figure.savefig("finite_elements.png", dpi=90)
