"""The compiled network: the default one's passes, and the default updates of the DQN and IPPO, in Numba.

Nothing here decides what is learned: a test holds the two equal, and ``agent.accelerate=false`` does without it.
"""
