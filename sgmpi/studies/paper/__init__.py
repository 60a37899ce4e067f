"""The tests of Medaglia, Pareschi and Zanella, held against independent answers."""
