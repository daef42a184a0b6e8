"""One evaluation, from its settings to its folder."""

import re
from collections import Counter
from contextlib import chdir, nullcontext
from dataclasses import replace
from pathlib import Path

from flatland_rl_lab._io.progress import with_progress
from flatland_rl_lab.api.runner.folders import output_folder, resumable, resumed_folder
from flatland_rl_lab.api.settings.layers import NOT_SAVED, Request
from flatland_rl_lab.api.settings.of_evaluation import EvaluateConfig, picks, settled
from flatland_rl_lab.api.settings.schemas import build, build_part
from flatland_rl_lab.envs.supply import as_scenarios
from flatland_rl_lab.errors import LabError, naming
from flatland_rl_lab.evaluation.baselines import with_baselines
from flatland_rl_lab.evaluation.episodes import Diagnosis, EpisodeJob, diagnose_jobs
from flatland_rl_lab.evaluation.folder import (
    FILES,
    REPLAYS,
    REPORT,
    SETTINGS,
    ResultsTable,
    WorstTrain,
    read_worst_train,
    save_settings,
)
from flatland_rl_lab.evaluation.pictures.report import write_report
from flatland_rl_lab.evaluation.results import EpisodeResult
from flatland_rl_lab.evaluation.shipped_results import shipped_diagnosis
from flatland_rl_lab.evaluation.summary import print_comparison, print_summary
from flatland_rl_lab.evaluation.tables import RESULTS
from flatland_rl_lab.evaluation.trains import TrainsTable
from flatland_rl_lab.scenarios import Scenario
from flatland_rl_lab.sim.railway import build_railway
from flatland_rl_lab.workers import EXECUTORS


def run_evaluation(request: Request) -> tuple[Path, list[EpisodeResult]]:
    """Returns the folder, and the rows of its ``results.csv``."""
    values, started_in, default_mask = settled(request)
    with nullcontext() if values["resume"] is None else naming(Path(str(values["resume"]), SETTINGS)):
        config = build(EvaluateConfig, values)
    with chdir(started_in):
        cases = request.objects.get("cases", config.cases if isinstance(config.cases, list) else str(config.cases))
        scenarios = _named_apart([scenario.with_rewards(config.rewards) for scenario in as_scenarios(cases)])
    for name in config.replays:
        if not any(picks(name, scenario) for scenario in scenarios):
            raise LabError(f"replays: no case is called {name}; the first is {scenarios[0].name}")
    for scenario in scenarios:
        build_railway(scenario)  # whatever is wrong with a case shows here, before the first episode
    spec, executor = config.policy_spec(request.objects), build_part("executor", config.executor, EXECUTORS)
    specs = with_baselines(spec, config.baselines, config.engine, default_mask)
    spec = specs[0]
    count = 1 if config.workers is None and spec.given is not None else config.workers

    if config.resume is None:
        folder = output_folder(config.out, re.sub(r"[^\w.]+", "-", f"evaluate-{spec.name}"), *FILES)
        save_settings(folder, {key: value for key, value in values.items() if key not in NOT_SAVED})
    else:
        folder = resumed_folder(config.resume)
    names = [each.name for each in specs]
    findings, replays = _Findings(folder, names, scenarios, config.seeds), config.replay_files(names, scenarios, folder)
    jobs = [
        EpisodeJob(each, scenario, seed, replays.get((each.name, scenario.name, seed), ()), config.engine)
        for each in specs
        for scenario in scenarios
        for seed in config.seeds
        if not findings.table.has(each.name, scenario.name, seed)
    ]
    shipped = [None if job.spec is spec else shipped_diagnosis(job) for job in jobs]
    jobs = [job for job, diagnosis in zip(jobs, shipped, strict=True) if diagnosis is None]
    for diagnosis in filter(None, shipped):
        findings.add(diagnosis)
    needs_objects = request.objects.keys() & {"policy", "cases"}  # so no command could carry it on
    hint = nullcontext() if needs_objects else resumable("evaluate", folder)
    with hint, executor.start(count, max(len(jobs), 1)) as workers:
        for diagnosis in with_progress(diagnose_jobs(jobs, workers), "evaluating", len(jobs), "episode"):
            findings.add(diagnosis)

    findings.trains.rewrite(findings.table.finished)
    contenders, pages = (
        [findings.table.results(name) for name in names],
        {key: each[0] for key, each in replays.items()},
    )
    write_report(folder / REPORT, scenarios, contenders, pages, findings.trains.episodes, findings.worst)
    print_summary(scenarios, contenders[0])
    if len(contenders) > 1:
        print_comparison(contenders)
    if read := len(shipped) - len(jobs):
        print(f"{read} of the baselines' episodes came with the package; they were played on a stock RailEnv.")
    print(f"Results: {folder / RESULTS}\nReport: {folder / REPORT}")
    if replays:
        print(f"Replays: {folder / REPLAYS}")
    return folder, contenders[0]


class _Findings:
    """All that the folder keeps of the finished episodes."""

    def __init__(self, folder: Path, policies: list[str], scenarios: list[Scenario], seeds: list[int]) -> None:
        self._folder, self._evaluated, cases = folder, policies[0], {each.name: each for each in scenarios}
        self.table, self.worst = ResultsTable(folder, policies, list(cases), seeds), read_worst_train(folder)
        self.trains = TrainsTable(folder, self._evaluated, cases, self.table.finished)

    def add(self, diagnosis: Diagnosis) -> None:
        """Its result comes last, since that marks an episode as finished."""
        result, trains, holdups = diagnosis
        self.trains.add((result.policy, result.case, result.seed), trains)
        if holdups is not None and holdups.lost > 0 and result.policy == self._evaluated:
            worst = WorstTrain(result.case, result.seed, result.steps, holdups)
            if self.worst is None or worst.rank > self.worst.rank:
                self.worst = worst
                worst.save(self._folder)
        self.table.add(result)


def _named_apart(scenarios: list[Scenario]) -> list[Scenario]:
    """Rows are known by their case's name, and scenarios from one generator share theirs."""
    counts = Counter(scenario.name for scenario in scenarios)
    return [
        scenario if counts[scenario.name] == 1 else replace(scenario, name=f"{scenario.name}#{number}")
        for number, scenario in enumerate(scenarios)
    ]
