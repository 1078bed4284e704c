"""The command `slurm`."""

import shutil
from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path

from calvaria.configs.loading import load_config
from calvaria.pipelines.cli.selection import job_of, scans_of, selection_of
from calvaria.pipelines.run.job import State, method_notice
from calvaria.pipelines.run.slurm.scheduler import max_array_size, queued_tasks
from calvaria.pipelines.run.slurm.submission import Submission, own_tasks, submissions_dir
from calvaria.pipelines.store.atomic import locked, write_text
from calvaria.pipelines.store.derivatives import prepare_derivatives


def slurm(arguments: Namespace) -> int:
    job, scans = job_of(arguments, arguments.output_dir), scans_of(arguments)
    from_file = load_config(arguments.config)["slurm"]
    given = {key: value for key in from_file if (value := getattr(arguments, key)) is not None}
    given["sbatch_options"] = from_file["sbatch_options"] + given.get("sbatch_options", [])
    submission = Submission(job.output_dir, load_config({"slurm": from_file | given})["slurm"])
    dry = arguments.dry_run
    if not dry:
        prepare_derivatives(arguments.bids_dir, job.output_dir, job.execution.work_dir)

    with nullcontext() if dry else locked(submissions_dir(job.output_dir) / "lock"):
        # The queue first: a task that ends in between is then seen as finished.
        queue = queued_tasks() if shutil.which("squeue") or not dry else []
        queued, jobs = own_tasks(job.output_dir, queue)
        states = {scan.name: job.progress(scan).state for scan in scans}
        unfinished = [name for name, state in states.items() if state is not State.FINISHED]
        to_do = [name for name in unfinished if name not in queued]
        print(
            f"# {len(scans) - len(unfinished)} finished, {len(unfinished) - len(to_do)} queued "
            f"already, {len(to_do)} to submit."
        )
        if n_outdated := sum(states[name] is State.OTHER_METHOD for name in to_do):
            print(f"# {method_notice(n_outdated, job)}")
        participant, group = _commands(arguments, submission.folder, copy=not dry)
        arrays = submission.arrays(to_do, max_array_size())
        if dry:
            for part, tasks in enumerate(arrays):
                print(submission.array_script(participant, part, len(tasks)))
            print(submission.group_script(group))
            return 0
        if jobs and not arrays:
            return 0
        after: list[str] = []
        for part, tasks in enumerate(arrays):
            jobs.append(submission.submit_array(participant, part, tasks, after))
            print(f"Submitted array {jobs[-1]} with {len(tasks)} tasks.")
            # A throttle holds within one array only, so the arrays take turns.
            after = jobs[-1:] if submission.options["throttle"] else []
        print(f"Submitted group job {submission.submit_group(group, jobs)}.")
        print(f"The scripts and their logs are in {submission.folder}")
    return 0


def _commands(arguments: Namespace, folder: Path, *, copy: bool) -> tuple[list[str], list[str]]:
    """The arguments of the two levels. Files are copied, so later edits do not reach the jobs."""

    def frozen(flag: str, source: Path | str | None) -> list[str]:
        if source is None or not Path(source).is_file():
            return [f"{flag}={source}"] if source else []
        target = folder / (flag.lstrip("-") + Path(source).suffix)
        if copy:
            folder.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, target)
        return [f"{flag}={target}"]

    folders = [str(arguments.bids_dir), str(arguments.output_dir)]
    selection = frozen("--bids-filter-file", arguments.bids_filter_file)
    selection += [f"--ignore={name}" for name in arguments.ignore]
    selection += ["--contrasts", *arguments.contrasts]
    participant = [*folders, "participant", *selection, *frozen("--config", arguments.config)]
    participant += ["--products", *arguments.products, f"--engine={arguments.engine}"]
    participant += [f"--scan-timeout={arguments.scan_timeout}"]
    participant += frozen("--use-plugin", arguments.use_plugin)
    participant += ["--keep-results"] * arguments.keep_results
    if arguments.reference:
        participant += ["--reference", *map(str, arguments.reference)]
    for name in ("work_dir", "omp_nthreads"):
        if value := getattr(arguments, name):
            participant.append(f"--{name.replace('_', '-')}={value}")
    group = [*folders, "group", *selection]
    for name in ("participant", "session"):
        if labels := getattr(selection_of(arguments), f"{name}s"):
            if copy:
                write_text(folder / f"{name}s.txt", "\n".join(labels) + "\n")
            group.append(f"--{name}-label=@{folder / f'{name}s.txt'}")
    return participant, group
