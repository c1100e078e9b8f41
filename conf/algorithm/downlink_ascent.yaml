name: unfold.DownlinkAscent
rounds: 2  # the most updates of the receivers in an iteration, if they have several antennas
