name: RandomSizes
sizes: 2000  # random sizes that take turns in training
size_number: 1  # the one of them that is used outside training
lowest_db: -15.0  # the least SNR
highest_db: 35.0  # the largest SNR
aligning: 0.0  # the share of further sizes in which users with several antennas must align
budgets_db: [0.0, 0.0]  # the least and the largest budget, beside a circuit power
utility: null  # null is the sum rate; or proportional_fair, max_min, or {name: …} with its arguments
