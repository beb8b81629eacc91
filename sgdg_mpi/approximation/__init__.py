"""Between functions and coefficients: projection, separation, evaluation, moments and errors.

These modules share some terms. A *node* is the index of a level and a cell in the 1D basis (see
`grid.space`), and an element has one node along each of the d axes. Each node has p = degree + 1
basis functions, so an element has p^d coefficients. The *box* is the domain. An argument named
`part` is a set of elements that need not hold their parents, such as those of one rank.
"""
