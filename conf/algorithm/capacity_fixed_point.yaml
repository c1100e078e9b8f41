name: CapacityFixedPoint
initial: water_level
