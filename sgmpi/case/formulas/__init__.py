"""The formulas of a case file: their parser, their functions, and the points that sample them."""
