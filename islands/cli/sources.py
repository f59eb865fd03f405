"""Where Hydra finds configs, and how it reads them."""

import copy
import functools
import json
import operator
from collections.abc import Collection
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigResult
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import OmegaConf

from islands.cli import passwords
from islands.cli.schema import conf_folder
from islands.cli.yaml_file import YamlFile, read_yaml

# Hydra copies its configuration many times, and takes about a millisecond for each item. So a value
# of one of these keys stays in its file if it has more items, and Hydra gets a reference to it.
_LONGEST = 300
_MAY_BE_LONG = {"bounds", "x0", "integrality", "A", "lb", "ub"}


def read(path: Path) -> YamlFile:
    """A file, which is parsed once for all jobs. Its contents must not be changed."""
    return _read(path, path.absolute(), path.stat().st_mtime_ns if path.exists() else 0)


@functools.lru_cache(maxsize=64)
def _read(path: Path, *version: object) -> YamlFile:
    return read_yaml(path)


def for_hydra(file: YamlFile, changed: Collection[str] = ()) -> dict[Any, Any]:
    """A copy of the file's keys, with references in the place of passwords and of long values.

    A long value is copied all the same if one of the ``changed`` keys lies in it.
    """

    def copied(value: Any, steps: tuple[Any, ...]) -> Any:
        name = ".".join(map(str, steps))
        may_stay = steps and (steps[-1] in _MAY_BE_LONG or steps[-2:-1] == ("args",))
        may_stay = may_stay and not any(key.startswith(f"{name}.") for key in changed)
        if may_stay and _items(value) > _LONGEST and "${" not in str(value):
            return f"${{from_file:'{quote(str(file.path.absolute()))}',{json.dumps(steps)}}}"
        if isinstance(value, dict):
            return {key: copied(each, (*steps, key)) for key, each in value.items()}
        if isinstance(value, list):
            return [copied(each, (*steps, number)) for number, each in enumerate(value)]
        return passwords.hidden(value) if isinstance(value, str) else value

    return dict(copied(file.keys, ()))


def _items(value: Any) -> int:
    if isinstance(value, dict):
        return sum(map(_items, value.values()))
    return sum(map(_items, value)) if isinstance(value, list) else 1


def _from_file(path: str, steps: list[Any]) -> Any:
    keys = read(Path(unquote(path))).keys
    return copy.deepcopy(functools.reduce(operator.getitem, steps, keys))


class FileConfigSource(file_config_source.FileConfigSource):
    """Hydra's own fails on UTF-16, and after a byte-order mark it misses ``# @package``."""

    def load_config(self, config_path: str) -> ConfigResult:
        """Read one YAML file."""
        file = read(Path(self.path, self._normalize_file_name(config_path)))
        return ConfigResult(
            config=OmegaConf.create(for_hydra(file)),
            path=f"{self.scheme()}://{self.path}",
            provider=self.provider,
            header=self._get_header_dict(file.text.lstrip()[:512]),
        )


class _BundledConfigs(SearchPathPlugin):
    """Keeps the bundled groups in reach when ``--config-path`` names another folder."""

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        if all(each.path != str(conf_folder()) for each in search_path.get_path()):
            search_path.append("islands", f"file://{conf_folder()}")


def install() -> None:
    """Make Hydra use the above."""
    OmegaConf.register_new_resolver("from_file", _from_file, replace=True)
    Plugins.instance().register(_BundledConfigs)
    SourcesRegistry.instance().types["file"] = FileConfigSource
