"""Where Hydra finds configs, and how it reads them."""

import io
from pathlib import Path
from typing import Any

from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigResult
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import OmegaConf

from islands._checks import SettingError
from islands._text import read_text
from islands.cli.schema import conf_folder


def read_yaml(path: Path) -> Any:
    """A YAML file as OmegaConf reads it."""
    stream = io.StringIO(read_text(path))
    stream.name = str(path)  # for YAML's messages
    try:
        return OmegaConf.load(stream)
    except OSError:  # what OmegaConf raises for a lone number
        raise SettingError(f"{path} must hold keys and their values, such as 'K: 8'") from None


class FileConfigSource(file_config_source.FileConfigSource):
    """Hydra's own fails on UTF-16, and after a byte-order mark it misses ``# @package``."""

    def load_config(self, config_path: str) -> ConfigResult:
        """Read one YAML file."""
        path = Path(self.path, self._normalize_file_name(config_path))
        return ConfigResult(
            config=read_yaml(path),
            path=f"{self.scheme()}://{self.path}",
            provider=self.provider,
            header=self._get_header_dict(read_text(path)[:512]),
        )


class _BundledConfigs(SearchPathPlugin):
    """Keeps the bundled groups in reach when ``--config-path`` names another folder."""

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        if all(each.path != str(conf_folder()) for each in search_path.get_path()):
            search_path.append("islands", f"file://{conf_folder()}")


def install() -> None:
    """Make Hydra use the above."""
    Plugins.instance().register(_BundledConfigs)
    SourcesRegistry.instance().types["file"] = FileConfigSource
