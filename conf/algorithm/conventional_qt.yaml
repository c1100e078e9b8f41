name: ConventionalQT
extrapolate: false
