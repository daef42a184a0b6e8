# @package _global_
# For a GPU with 16 cores, on free and interlocked: a network of a million weights, and thousands of episodes.
device: cuda
validation: {times: 10, maps: 96}
if_chosen:
  agent=dqn:
    agent: {
      decisions: 100_000_000, schedule: 100_000_000, envs: 2048, collectors: 4, rollout: 32, warmup: 200_000,
      batch_size: 8192, decisions_per_update: 4096, target_period: 16, learning_rate: 0.0005, curriculum: 0.1,
      replay: {capacity: 2_000_000}, network: {width: 1024, layers: 2}, optimizer: {name: adam}
    }
  agent=ippo:
    agent: {
      decisions: 100_000_000, schedule: 100_000_000, envs: 2048, collectors: 4, rollout: 128, epochs: 2,
      batch_size: 8192, learning_rate: 0.0005, final_learning_rate: 0.00005, curriculum: 0.1,
      network: {width: 1024, layers: 2}, optimizer: {name: adam}
    }
