"""Each term of an equation, discretised.

`equations` is the entry point. It passes the terms that a model lists to `discretise`, or under
split steps to `splitting`. The results have the interfaces of `discrete` and `stiff`.
"""
