name: imitation
imitate_first: 0.0
