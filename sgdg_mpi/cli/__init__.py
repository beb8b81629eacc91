"""The command line: commands, progress and messages. This is the only package that prints.

`main.py` hands the arguments to the `main` function of the module that is named after the command.
Most commands import their heavy libraries late, so that `--help` and usage errors come at once.
"""
