name: WMMSE
extrapolate: false
