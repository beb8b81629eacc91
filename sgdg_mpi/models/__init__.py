"""The equations that an input's `model` can name.

A model is a function that lists the terms of one species' equation. `definitions` has the terms,
`vlasov` and `transport` are the models, and `registry` finds a model by its name. The package
`terms` discretises the lists.
"""
