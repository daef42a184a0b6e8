"""MAPPO from BenchMARL, with masks and the global state."""

from benchmarl.algorithms import MappoConfig
from benchmarl.environments import PettingZooClass
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig
from torchrl.envs import PettingZooWrapper

import flatland_rl_lab as lab


class Flatland(PettingZooClass):
    def get_env_fun(self, num_envs, continuous_actions, seed, device):
        def make():
            trains = lab.parallel_env(
                lab.MapPool(networks=3, max_side=30, max_trains=4), task="timed", fixed_agents=True
            )
            return PettingZooWrapper(trains, group_map={"train": trains.possible_agents}, return_state=True, seed=seed)

        return make

    def supports_discrete_actions(self):
        return True


config = ExperimentConfig.get_from_yaml()
config.max_n_frames, config.on_policy_collected_frames_per_batch, config.on_policy_n_envs_per_worker = 400, 200, 1
config.on_policy_minibatch_size, config.on_policy_n_minibatch_iters = 100, 2
config.loggers, config.evaluation, config.create_json, config.save_folder = [], False, False, "."
task = Flatland("flatland", {"max_cycles": 1000})
Experiment(task, MappoConfig.get_from_yaml(), MlpConfig.get_from_yaml(), seed=0, config=config).run()
