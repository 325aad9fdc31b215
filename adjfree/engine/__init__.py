"""The loop, the counting of evaluations, the memory plan and the verdict."""
