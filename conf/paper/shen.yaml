# Shen et al., Fig. 2.
name: shen
samples: 16
iterations: 200
