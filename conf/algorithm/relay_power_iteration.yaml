name: RelayPowerIteration
