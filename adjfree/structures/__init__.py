"""The built-in ways to learn an operator."""
