# @package _global_
# Applied by itself to mask=planned reward=social. The plan knows whom a wait delays, so a train is charged just its
# own part of the team's cost and all that it adds to the others'. The terms that guess at this are off.
reward:
  toll: 1.0
  track: 0.0
  fade: 0.0
  buffer: 0.0
  depart: 0.0
  miss: 2.0
