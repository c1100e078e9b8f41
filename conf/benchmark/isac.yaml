# Sensing and communication: eight settings of one cell, and one of three.
name: isac
network: auto  # what runs if neither run= nor methods names anything
settings: []       # the names of some of them; empty means all
best: true         # whether to find the best known solutions
race: true         # whether to race each network against all classic solvers
utility: null       # must stay null: this problem takes none
