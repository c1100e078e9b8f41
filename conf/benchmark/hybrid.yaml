# Five settings with a hybrid array.
name: hybrid
network: hybrid  # what runs if neither run= nor methods names anything
settings: []       # the names of some of them; empty means all
best: true         # whether to find the best known solutions
race: true         # whether to race each network against all classic solvers
utility: null       # what to maximize, as in scenario.utility
