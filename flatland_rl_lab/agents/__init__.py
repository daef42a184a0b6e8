"""Learning.

``learners``     DQN, behaviour cloning, PPO and tabular Q-learning: what each does between two log points
``updates``      Their losses and gradient steps, in plain torch
``network``      The built-in networks, and how a user's own is built
``experience``   Collecting decisions, and the replay memory
``acting``       The one interface to a network, and from its outputs to actions
``training``     The loop around any learner, and its run folder
``compiled``     The compiled network: the default one, and its updates, in Numba. It only saves time.
"""
