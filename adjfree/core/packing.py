"""Several arrays as one flat vector, and back."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from adjfree.linalg.arrays import Array


@dataclass(frozen=True)
class Packing:
    """How the parts of a dict or a tuple follow each other in a vector. It is plain data.

    Attributes
    ----------
    keys, shapes
        The name or the position of each part, and its shape; () for a number.
    is_dict
        Whether the container is a dict, and not a tuple.
    paired
        The keys of the complex parts of a real vector. Each of their entries takes two places.
    """

    keys: tuple[Hashable, ...]
    shapes: tuple[tuple[int, ...], ...]
    is_dict: bool = True
    paired: tuple[Hashable, ...] = ()

    @property
    def stored_shapes(self) -> tuple[tuple[int, ...], ...]:
        """The shapes within the vector, where a paired part has a last axis of length 2."""
        parts = zip(self.keys, self.shapes, strict=True)
        return tuple((*shape, 2) if key in self.paired else shape for key, shape in parts)

    @property
    def slices(self) -> list[slice]:
        ends = accumulate(map(math.prod, self.stored_shapes), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the whole. A single array keeps its own, so its grid is not lost."""
        first, *others = self.stored_shapes
        return first if first and not others else (self.slices[-1].stop,)

    def pack(self, parts: Sequence[Array]) -> Array:
        """From the parts in the order of `keys`. Their masks are kept."""
        flat = [
            np.stack([part.real, part.imag], axis=-1).ravel()
            if key in self.paired
            else part.ravel()
            for key, part in zip(self.keys, parts, strict=True)
        ]
        library: Any = np.ma if any(map(np.ma.isMaskedArray, flat)) else np
        whole: Array = library.concatenate(flat)
        return whole.reshape(self.shape)

    def unpack(self, whole: Array) -> Any:
        """The dict or the tuple, of views. Axes before those of `shape` stay, as for a batch."""
        return self.unpacker()(whole)

    def unpacker(self) -> Callable[[Array], Any]:
        """`unpack` as a nested function, which travels to a worker that has no adjfree."""
        places = list(zip(self.keys, self.shapes, self.slices, strict=True))
        axes, is_dict, paired = len(self.shape), self.is_dict, self.paired

        def unpack(whole: Array) -> Any:
            batch = whole.shape[: max(whole.ndim - axes, 0)]
            flat, parts = whole.reshape(*batch, -1), {}
            for key, shape, place in places:
                part = flat[..., place]
                if key in paired:
                    part = part[..., ::2] + 1j * part[..., 1::2]
                parts[key] = part.reshape((*batch, *shape))[()]  # a number, if it has no axes
            return parts if is_dict else tuple(parts.values())

        return unpack
