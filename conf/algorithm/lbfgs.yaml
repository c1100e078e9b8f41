name: unfold.LBFGS
memory: 10  # how many of the last steps make up the inverse Hessian
