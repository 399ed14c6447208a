"""The tables of a case of kind `ipsc`, and what can be wrong with them."""
