"""One module an operator, and the cell moments that they share."""
