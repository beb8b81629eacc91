"""One launch of a run: the time loop, and stopping, resuming and recording.

`job` prepares one launch, and then hands over to `loop`. The loop steps between the times that
`stops` lists, writes through `recorder`, and asks `stopping` whether to end early. `resume`,
`branching` and `initial_data` find the first state, if it does not come from the input's formulas.
`choices` fills in what the input leaves out, and `recipe` serves the commands that make many runs.
"""
