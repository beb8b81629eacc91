"""The files that a run writes, and the tools that read them.

Writing: `directory` owns a run's directory, which holds the files of `snapshots`,
`diagnostics_file`, `fields_file`, `summary` and `alerts`.

Reading: `solution.load` opens a snapshot as a `quantity.Quantity`. `views` reduces quantities to a
few axes, for `plot` and `export`. `fitting` finds a wave's growth rate and frequency.
"""
