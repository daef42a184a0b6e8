name: prioritized
order: [speed, steps]  # criteria, most important first; - reverses one
restarts: 0  # further passes, each in the best order so far with a little noise
