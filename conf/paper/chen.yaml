# Chen and You, Figs. 1 to 9.
name: chen
samples: 20
iterations: 300
