name: RandomSoundings
sizes: 2000  # random sizes that take turns in training
size_number: 1  # the one of them that is used outside training
