"""The built-in ways to learn an operator.

They are loaded with the package, so that their code is no part of a solve's peak memory. They
reach `scipy.fft` and `scipy.ndimage`, which are slow to import, only when a model needs them.
"""

from adjfree.structures import (
    convolution,
    dense,
    fourier,
    fourier_samples,
    local,
    product_convolution,
    separable,
    sparse,
    sparse_inverse,
    symmetric,
)

__all__ = [
    "convolution",
    "dense",
    "fourier",
    "fourier_samples",
    "local",
    "product_convolution",
    "separable",
    "sparse",
    "sparse_inverse",
    "symmetric",
]
