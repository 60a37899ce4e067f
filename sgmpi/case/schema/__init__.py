"""The keys of a case file, with one module for each table, and the checks across tables."""
