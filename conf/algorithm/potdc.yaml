name: POTDC
