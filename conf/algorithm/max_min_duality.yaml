name: unfold.MaxMinDuality
rounds: 2  # Newton steps on the powers in an iteration
