"""Two more samplers for adjfree."""

from adjfree_samplers.cosine import CosineSweeps
from adjfree_samplers.sparse import SparseRademacher

__all__ = ["CosineSweeps", "SparseRademacher"]
