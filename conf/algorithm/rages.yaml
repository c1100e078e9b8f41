name: RAGES
search: 2d
