"""Running a job or a sweep: the solve, its summary and its files."""
