"""The experiments of Lorenz, Schneppe and Tondji (arXiv:2306.01946), beside our runs."""
