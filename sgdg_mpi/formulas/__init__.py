"""Formulas of the input as expression trees, and what can be derived from a tree.

- The tree and its evaluation: `formula`, `functions`, `sampling`.
- Parsing: `tokens`, `parser`, `hints`.
- Calculus: `derivative`, and interval arithmetic in `bounds`.
- Exact separation into sums of products: `separate`, `products`, `conditional`.
- Dependence on time: `timeline`, which is built on `switches`, `gates`, `probing` and `following`.

In this package a *node* is a subexpression of a tree, a formula's `names` are its free variables,
and a *box* is a range for each variable.
"""
