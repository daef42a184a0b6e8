name: timed
