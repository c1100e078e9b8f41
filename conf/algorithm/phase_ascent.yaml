name: unfold.PhaseAscent
rounds: 3  # the moves of the phases in an iteration
unlearned: 0  # how many of a network's first layers keep the plain knobs
