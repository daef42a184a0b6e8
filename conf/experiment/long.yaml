# @package _global_
# For free and interlocked: the recipes of the shipped checkpoints.
if_chosen:
  always: {validation: {times: 10, maps: 96}}
  agent=dqn mask=interlocked:
    validation: {times: 4, maps: 192}
    agent: {
      decisions: 25_000_000, schedule: 7_000_000, batch_size: 1024, decisions_per_update: 1024, target_period: 8,
      learning_rate: 0.003, optimizer: {name: soap}
    }
  agent=dqn mask=free:
    validation: {times: 4, maps: 192}
    agent: {
      decisions: 50_000_000, schedule: 36_000_000, curriculum: 0.03, envs: 64, batch_size: 2048,
      decisions_per_update: 2048, learning_rate: 0.002, replay: {capacity: 300_000}, network: {layers: 4},
      tuning: {enabled: true, directions: 8, noise: 0.15, rate: 0.035, arrivals: 1.0, clip: 1.0}
    }
  agent=ippo mask=interlocked:
    validation: {times: 4, maps: 192}
    agent: {
      decisions: 36_000_000, schedule: 7_000_000, envs: 32, rollout: 512, epochs: 1, batch_size: 2048,
      learning_rate: 0.003, final_learning_rate: 0.0003, gae_lambda: 0.4, value_weight: 1.0, entropy: 0.025,
      final_entropy: 0.005, policy_temperature: 0.15, curriculum: 0.1, averaging: 0.15,
      tuning: {enabled: true, noise: 2.0}
    }
  agent=ippo mask=free:
    validation: {times: 4, maps: 192}
    agent: {
      decisions: 90_000_000, schedule: 90_000_000, envs: 32, rollout: 512, epochs: 1, batch_size: 2048,
      learning_rate: 0.002, final_learning_rate: 0.0002, gae_lambda: 0.4, value_weight: 1.0, entropy: 0.025,
      final_entropy: 0.003, cooperation: 2.0, policy_temperature: 0.15, curriculum: 0.02, averaging: 0.15,
      network: {layers: 4}
    }
