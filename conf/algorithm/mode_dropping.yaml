name: ModeDropping
initial: water_level
