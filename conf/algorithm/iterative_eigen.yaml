name: IterativeEigen
