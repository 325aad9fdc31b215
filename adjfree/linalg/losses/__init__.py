"""What a residual costs, where that is not its square."""
