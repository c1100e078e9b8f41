# A scenario of your own: scenario=custom scenario.name=YourClass plugins=[your_module]
name: null
