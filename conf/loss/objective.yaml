name: objective
imitate_first: 0.0
