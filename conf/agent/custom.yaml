name: ???  # the import path of your own AgentConfig; add its settings as +agent.key=value
