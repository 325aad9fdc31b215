"""What a result remembers can be pickled, and keeps none of the user's code alive."""

import gc
import pickle
import weakref

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import adjfree

D = 300


@pytest.mark.parametrize("way", ["plain", "adjoint", "guide", "symmetric", "operator penalty"])
def test_a_result_keeps_no_function_of_the_user(way):
    def blur(x):
        return np.convolve(x, [0.2, 1, 0.2], "same")

    def differences(x):
        return np.diff(x.ravel())

    penalty = LinearOperator((D - 1, D), differences, lambda y: -np.diff(np.pad(y.ravel(), 1)))
    options = {
        "plain": {"solver": "capture"},
        "adjoint": {"adjoint": blur, "penalty": penalty},
        "guide": {"guide": blur},
        "symmetric": {"model": adjfree.learn(blur, D, structure="symmetric")},
        "operator penalty": {"penalty": penalty, "strength": 0.1, "solver": "capture"},
    }[way]
    result = adjfree.solve(blur, np.sin(np.arange(D)), x_shape=D, rng=0, **options)
    functions = [weakref.ref(blur), weakref.ref(differences)]
    del blur, differences, penalty, options
    gc.collect()
    assert [function() for function in functions] == [None, None]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).x, result.x)
