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
      decisions: 25_000_000, schedule: 7_000_000, curriculum: 0.125,
      tuning: {enabled: true, directions: 8, noise: 0.15, rate: 0.035, arrivals: 1.0, clip: 1.0}
    }
  agent=ippo mask=interlocked:
    agent: {
      decisions: 7_000_000, schedule: 7_000_000, envs: 32, rollout: 512, epochs: 1, batch_size: 1024,
      learning_rate: 0.003, gae_lambda: 0.3, value_weight: 1.0, entropy: 0.05, final_entropy: 0.01, curriculum: 0.1,
      policy_temperature: 0.5
    }
  agent=ippo mask=free:
    agent: {
      decisions: 32_000_000, schedule: 32_000_000, envs: 32, rollout: 512, epochs: 1, batch_size: 2048,
      learning_rate: 0.003, final_learning_rate: 0.0003, gae_lambda: 0.4, value_weight: 1.0, entropy: 0.025,
      final_entropy: 0.003, cooperation: 2.0, policy_temperature: 0.4, curriculum: 0.05, averaging: 0.15
    }
