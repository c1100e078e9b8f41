name: RandomDownlinks
sizes: 2000  # random sizes that take turns in training
size_number: 1  # the one of them that is used outside training
lowest_db: -5.0  # the least SNR
highest_db: 30.0  # the largest SNR
interfering: 0.0  # the share of further sizes with many cells and few antennas
utility: null  # null is the sum rate; or proportional_fair, max_min, or {name: …} with its arguments
