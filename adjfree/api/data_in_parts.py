"""Restates a problem whose b is a dict, or a tuple of arrays of different shapes, for one array."""

from dataclasses import replace
from typing import Any

import numpy as np

from adjfree.api.arguments import Statement
from adjfree.api.containers import like_b, plain_weights
from adjfree.api.objective import data_and_weights
from adjfree.core import checks
from adjfree.core.errors import InputError
from adjfree.linalg.arrays import Array
from adjfree.operators.matching import read
from adjfree.operators.parts import Parts, is_in_parts


def with_packed_b(given: Statement) -> Statement:
    """With arrays for b and the weights, and with `b_parts`. Other statements stay as they are."""
    if not is_in_parts(given.b):
        if is_in_parts(given.weights):
            raise InputError("the weights are in parts, but b is one array")
        return given
    parts = Parts.of("b", given.b)
    return replace(
        given,
        b=parts.packing.pack([item.values for item in parts.items]),
        weights=_weights(given.weights, parts),
        background=_background(given.background, parts),
        guide=_taking_parts(given.guide, parts),
        adjoint=_taking_parts(given.adjoint, parts),
        b_parts=parts,
    )


def _weights(weights: Any, parts: Parts) -> Any:
    """A part that a dict of weights lacks has the weight 1. Faults are reported by part."""
    if weights is not None and not parts.fits(weights):
        return weights
    entries = [("", None)] * len(parts.items)
    if weights is not None:
        entries = parts.entries("weights", weights, partial=True)
    flat: list[Array] = []
    for (label, value), own in zip(entries, parts.items, strict=True):
        plain = 1.0 if value is None else plain_weights(read(label, value), own)
        flat.append(checks.broadcast(label, plain, own.values.shape, own.name))
        if flat[-1].any() and np.ma.count(own.values):  # a whole part may be left out
            try:
                data_and_weights(own.values, None if value is None else flat[-1])
            except InputError as error:
                raise InputError(f"in {own.name}, {error}") from None
    return None if weights is None else np.concatenate(flat)


def _background(background: Any, parts: Parts) -> Any:
    """A part that a dict lacks has none."""
    if not parts.fits(background):
        return background
    entries = parts.entries("background", background, partial=True)
    flat = []
    for (label, value), own in zip(entries, parts.items, strict=True):
        plain = 0.0 if value is None else like_b(read(label, value), own)
        flat.append(checks.broadcast(label, plain, own.values.shape, own.name))
    return np.concatenate(flat)


def _taking_parts(function: Any, parts: Parts) -> Any:
    unpack = parts.packing.unpacker()
    return (lambda y: function(unpack(y))) if callable(function) else function
