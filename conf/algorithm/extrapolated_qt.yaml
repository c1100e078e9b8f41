name: ExtrapolatedQT
bound: frobenius
