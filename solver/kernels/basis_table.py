"""The names of the rows of `Basis.table`, an array [row, n] for the moments n = 0 … N.

The recurrence of a basis is x b_n = table[UP, n] b_{n+1} + table[DOWN, n] b_{n−1}.
"""

UP = 0
DOWN = 1
ISOTROPIC = 2  # the moments of the isotropic distribution of unit density
