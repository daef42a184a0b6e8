"""Sending a run's metrics to a tracker. For Weights & Biases, the callback is ``wandb.log``."""

import mlflow

import flatland_rl_lab as lab

mlflow.set_tracking_uri("sqlite:///mlflow.db")
with mlflow.start_run():
    run = lab.train(
        task="interlocked",
        experiment="smoke",
        workers=1,
        callback=lambda row: mlflow.log_metrics(row, int(row["decisions"])),
    )
    mlflow.log_artifact(str(run.checkpoint))
