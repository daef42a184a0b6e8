"""The batched environment: each episode's next decision is a row, and each train gets its own reward."""
