"""The one loop around a matrix that stands for A, and the matrices that it can be given."""
