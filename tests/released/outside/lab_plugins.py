"""An installed package written against 040dc2a, in its public names only. It is never updated."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from adjfree import BlackBox, Fit, Forecast, Penalty, Structure


@dataclass(frozen=True)
class Gains(Structure):
    """A gain for each point of the reversed x. The first fit is rough, and the second exact."""

    def forecast(self, box):
        assert isinstance(box, BlackBox)
        assert min(box.memory, box.batch, box.left, box.precision) > 0
        if box.x_shape != box.b_shape or box.m != box.d:
            return None
        vector, image = box.sample
        gains = box.evaluate(np.ones((1, box.d), box.dtype))[0]
        if np.linalg.norm(gains * vector[::-1] - image) > box.tolerance * np.linalg.norm(image):
            return None
        box.notes["gains"] = gains.astype(box.image_type)
        return Forecast(evaluations=1, memory=gains.nbytes)

    def learn(self, box):
        gains = box.notes["gains"]
        yield Fit({"gains": 1.1 * gains}, refinement=Forecast(1, gains.nbytes))
        box.pause()
        signs = box.rng.choice([-1.0, 1.0], box.d)
        (image,) = box.images([signs])
        yield Fit({"gains": image * signs[::-1]})

    def operator(self, parameters, x_shape, b_shape):
        return aslinearoperator(self.matrix(parameters, x_shape, b_shape))

    def column_norms(self, parameters, x_shape, b_shape):
        return np.abs(parameters["gains"][::-1])

    def matrix(self, parameters, x_shape, b_shape):
        return sparse.diags_array(parameters["gains"]).tocsr()[:, ::-1]


@dataclass(frozen=True)
class Toeplitz(Structure):
    """A real Toeplitz matrix, whose transpose is A itself between two reversals."""

    def forecast(self, box):
        return Forecast(0, 0) if box.m == box.d else None

    def learn(self, box):
        yield Fit({})

    def operator(self, parameters, x_shape, b_shape):
        raise ValueError("this model is A itself")

    def live(self, parameters, apply):
        return lambda y: apply(y[::-1].copy())[::-1]


@dataclass(frozen=True)
class Bends(Penalty):
    """Differences of a given order, squared."""

    order: int = 2

    def operators(self, x_shape):
        return [sparse.csr_array(np.diff(np.eye(np.prod(x_shape)), self.order, axis=0))]


@dataclass(frozen=True)
class Kinks(Bends):
    """A signal made of a few straight pieces."""

    quadratic = False
