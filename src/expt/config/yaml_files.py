"""Config files as editors save them: with a byte-order mark, in UTF-16 or in a Windows code page."""

import io
from pathlib import Path

from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf

from expt.config import hydra_private
from expt.errors import InputError, Message
from expt.formats.text import decode, read_bytes

OWN_SOLVERS = "your solvers"  # the provider of a folder that is searched for solvers alone


def read_yaml_text(path: Path) -> str:
    data = read_bytes(path)
    try:
        return decode(data, str(path), composed=False)
    except InputError:
        raise InputError(
            str(path), [Message("it is not text in UTF-8, UTF-16 or Windows-1252", "save it as UTF-8")]
        ) from None


class FileConfigSource(hydra_private.FileConfigSource):
    """Hydra's own reads plain UTF-8 alone. Its registry takes a scheme twice only under the same name."""

    def is_config(self, config_path: str) -> bool:
        is_hidden = self.provider == OWN_SOLVERS and not config_path.startswith("solver/")
        return not is_hidden and super().is_config(config_path)

    def load_config(self, config_path: str) -> ConfigResult:
        file = Path(self.path, self._normalize_file_name(config_path))
        if not file.is_file():
            return super().load_config(config_path)  # which says so
        text = read_yaml_text(file)
        stream = io.StringIO(text)
        stream.name = str(file)  # for YAML's messages
        return ConfigResult(
            config=OmegaConf.load(stream),
            path=f"{self.scheme()}://{self.path}",
            provider=self.provider,
            header=self._get_header_dict(text[:512]),
        )


def register_file_source() -> None:
    Plugins.instance()  # which registers Hydra's own
    hydra_private.SourcesRegistry.instance().types[FileConfigSource.scheme()] = FileConfigSource
