name: unfold.SensingWMMSE
starts_when_crowded: false  # run several starts only with fewer than 3 antennas a link
