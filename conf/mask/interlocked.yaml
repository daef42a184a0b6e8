name: interlocked
