"""Each kind of model as the solvers see it: its risks as functions of the weights."""
