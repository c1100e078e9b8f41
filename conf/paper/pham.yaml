# Pham et al., Figs. 1 to 3.
name: pham
samples: 1000
iterations: 3000
