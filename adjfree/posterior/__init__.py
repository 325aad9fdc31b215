"""How far the truth may lie from a solution: the arithmetic behind `adjfree.uncertainty`."""
