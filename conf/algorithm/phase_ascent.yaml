name: unfold.PhaseAscent
rounds: 3  # the moves of the phases in an iteration
