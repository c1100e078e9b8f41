# Ten cells of moving users, with noisy, aged pilots.
name: sounding
network: sounding  # what runs if neither run= nor methods names anything
settings: []       # the names of some of them; empty means all
best: true         # without effect: the bound on the true channel stands in its place
race: true         # without effect: every baseline always runs
utility: null      # only the sum rate
