name: NonhomogeneousQT
bound: frobenius
