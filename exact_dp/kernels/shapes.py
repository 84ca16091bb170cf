"""The arrays that the solver's kernels share, with their shapes. `layout` explains the axes."""

from typing import Annotated

from gridbalance_env.support.arrays import Floats, Ints

Table = Annotated[Floats, "rows, levels, width"]
Tables = Annotated[Floats, "periods, rows, levels, width"]
Row = Annotated[Floats, "levels, width"]
ByWeather = Annotated[Floats, "width"]
ByMove = Annotated[Floats, "moves, width"]
PowerGw = Annotated[Floats, "2, width"]  # demand, and renewables

# A distribution over states, and what a policy does in each of them.
Strips = Annotated[Ints, "strips"]  # their numbers, in order
Shares = Annotated[Floats, "strips, lanes"]  # each state's probability, given its weather state
Codes = Annotated[Ints, "strips, lanes"]  # as `ActionCodes` numbers them
CodeTable = Annotated[Ints, "codes, 2"]  # each code's order and move

Tasks = Annotated[Ints, "N + 1"]  # the dispatchable levels, in the order for threads to take them
Queue = Annotated[Ints, "1"]  # the number of the next task, which threads share
