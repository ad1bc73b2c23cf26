"""The search for a build-out in stages. Expansion and reconfiguration are its cases with one stage.

Read `workspace.py` first: it has the arrays that every kernel works on. `planner.py` runs the chains of `chain.py`.
A chain anneals at constant currents (`rough_kernels`), and then by the true price (`exact_kernels`, `pricing_kernels`).

edge      A line, or a substation, which joins its bus to one root above all buses.
option    A way to equip an edge: a conductor, or a substation's size.
wanted    A bus that must be fed in a stage. An edge with none beyond it is not in service, and costs nothing.
pinned    An option that an edge must take, where the cheapest would leave a voltage too low.
feeder    One substation's tree in one stage. Its nodes run from `top` up to `end`, each after its parent. The `top`
          is the root, the next is the substation's bus, and every later node is fed by a line.
trial     The feeders that a change touches, listed and priced apart from the plan until the change is kept.
place     A position in a list: of a snapshot among those of its stage, or of a bus along one side of a loop.
work      Effort, counted in the time that it takes to sweep one bus, so that a seed gives one plan on any machine.
A name that ends in 2, such as `voltage2`, is of a squared quantity.
"""
