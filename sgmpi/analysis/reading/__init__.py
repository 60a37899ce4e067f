"""Reading a result file, and its large datasets only as far as they are needed."""
