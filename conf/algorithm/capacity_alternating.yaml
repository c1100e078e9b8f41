name: CapacityAlternating
initial: water_level
