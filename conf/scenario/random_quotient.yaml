name: RandomQuotient
dimension: 5
columns: 1
alpha: 4.0
