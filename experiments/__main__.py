"""``python -m experiments study=NAME [size=quick]``."""

import importlib
import os
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

import islands
from experiments.lab import Lab
from islands._checks import choice
from islands.cli import errors, summary
from islands.reporting.tracked_run import TrackedRun


def run_study(config: dict[str, Any], folder: Path, typed: set[str]) -> Lab:
    """Run, save and log one study. Keys that were ``typed`` keep their values at any size."""
    study = dict(config["study"])
    name, quick = study.pop("name"), study.pop("quick")
    if choice("size", config["size"], ("full", "quick")) == "quick":
        study |= {key: value for key, value in quick.items() if f"study.{key}" not in typed}
    lab, began = (
        Lab(folder, config["executor"], config["workers"], config["seed"]),
        time.monotonic(),
    )
    with islands.session():
        tracking = islands.Tracking(
            uri=None if isinstance(config["tracking"], bool) else config["tracking"],
            experiment=config["experiment"],
        )
        run = config["tracking"] and TrackedRun(tracking, f"{name} ({config['size']})")
        status = "FAILED"
        try:
            importlib.import_module(f"experiments.studies.{name}").run(
                SimpleNamespace(**study), lab
            )
            lab.metrics["study_seconds"] = time.monotonic() - began
            files, status = lab.save(), "FINISHED"
            print(
                lab.markdown(),
                f"Took {lab.metrics['study_seconds']:.0f} s.",
                f"Saved in {summary.near(folder)}",
                sep="\n",
            )
            if run:
                run.log(
                    {**study, "seed": lab.seed},
                    [(key, value, 0) for key, value in lab.metrics.items()],
                )
                run.send("attach", files=files)
                print(summary.dashboard_hint(run.uri, run.experiment_id))
        except KeyboardInterrupt:
            status = "KILLED"
            raise
        finally:
            if run:
                run.end(status)
    return lab


@hydra.main(str(Path(__file__).with_name("conf")), "config", version_base="1.3")
def _task(node: DictConfig) -> None:
    details = HydraConfig.get()
    typed = {each.lstrip("+").partition("=")[0] for each in details.overrides.task}
    config: Any = OmegaConf.to_container(node, resolve=True)
    run_study(config, Path(details.runtime.output_dir), typed)


if __name__ == "__main__":
    os.environ["HYDRA_FULL_ERROR"] = "1"  # makes Hydra raise its errors, so that we can word them
    try:
        _task()
    except errors.MISTAKES as error:
        sys.exit(errors.one_line(error))
    except KeyboardInterrupt:
        sys.exit("interrupted")
