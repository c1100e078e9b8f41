# An algorithm of your own: algorithm=custom algorithm.name=YourClass plugins=[your_module]
name: null
