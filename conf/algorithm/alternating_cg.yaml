name: unfold.AlternatingCG
inner_steps: 3  # the conjugate-gradient steps in an iteration
