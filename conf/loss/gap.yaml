name: gap
imitate_first: 0.0
