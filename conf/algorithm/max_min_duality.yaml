name: unfold.MaxMinDuality
rounds: 3  # the updates of receivers, powers and beams in an iteration, with several antennas
