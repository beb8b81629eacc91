"""Formulas of the input as expression trees, and what can be derived from a tree.

- The tree and its evaluation: `formula`, `functions`, `sampling`.
- Parsing: `tokens`, `parser`, `hints`.
- Calculus: `derivative`, and interval arithmetic in `bounds`.
- Exact separation into sums of products: `separate`, `products`, `conditional`.
- Dependence on time: `timeline`, which is built on `switches`, `gates`, `probing` and `following`.
"""
