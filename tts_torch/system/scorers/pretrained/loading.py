"""Finding and opening a pretrained model, without ever running code from its repository."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import torch
import transformers
import xxhash
from huggingface_hub import hf_hub_download

from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log

_WEIGHTS = ("*.safetensors", "*.bin")
_FEWEST_SUBWORDS = 256


@contextmanager
def _quietly() -> Iterator[None]:
    """Keep the library's advice and its bars out of our log."""
    logging = transformers.logging
    level, had_bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(level)
        if had_bars:
            logging.enable_progress_bar()


class ModelFiles:
    """A model in a folder or on the hub. For a folder, the revision is a checksum of its weights."""

    def __init__(self, name: str, revision: str) -> None:
        self._is_folder, self._revision = os.path.isdir(name), revision  # noqa: PTH112
        self.name = str(Path(name).resolve()) if self._is_folder else name
        if not self._is_folder and (Path(name).is_absolute() or name.startswith(".")):
            raise TtsError(f"cannot open the pretrained model {name}: there is no such folder")
        self.config = self._opened(transformers.AutoConfig)
        if not self.config.is_encoder_decoder and any("Masked" in kind for kind in self.config.architectures or ()):
            raise TtsError(f"{name} only fills in masked words: use a translation model or a causal language model")

    def _opened(self, kind: Any, **options: Any) -> Any:
        options |= {"trust_remote_code": False, "revision": None if self._is_folder else self._revision or None}
        try:
            with _quietly():
                return kind.from_pretrained(self.name, **options)
        except Exception as error:  # The library raises many kinds.
            if "trust_remote_code" in str(error):
                cause = "it needs code from its repository, which is never run"
            else:
                cause = str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__
            raise TtsError(f"cannot open the pretrained model {self.name}: {cause}") from None

    def tokenizer(self) -> Any:
        tokenizer = self._opened(transformers.AutoTokenizer)
        if len(tokenizer) < min(self.config.get_text_config().vocab_size / 2, _FEWEST_SUBWORDS):
            raise TtsError(f"{self.name} has no tokeniser")  # The library would make an empty one.
        return tokenizer

    def model(self, device: str) -> Any:
        """Open the network in float32, ready to score."""
        is_causal = not self.config.is_encoder_decoder
        kind = transformers.AutoModelForCausalLM if is_causal else transformers.AutoModelForSeq2SeqLM
        model, report = self._opened(kind, dtype=torch.float32, weights_only=True, output_loading_info=True)
        if missing := sorted(report["missing_keys"]):  # The library would make them up at random.
            raise TtsError(f"{self.name} cannot score text, as it lacks weights such as {missing[0]}")
        if self._is_folder and self._revision not in ("", self.revision):
            log.warning("the weights in %s have changed since they were chosen, so tune the model again", self.name)
        return model.to(device).eval()

    @cached_property
    def revision(self) -> str:
        """The commit that was opened, or the folder's checksum."""
        if not self._is_folder:  # The cache keeps each commit's files in a folder of that name.
            config = hf_hub_download(self.name, "config.json", revision=self._revision or None, local_files_only=True)
            return Path(config).parent.name
        checksum = xxhash.xxh3_64()
        for file in sorted(file for pattern in _WEIGHTS for file in Path(self.name).glob(pattern)):
            with file.open("rb") as stream:
                while block := stream.read(1 << 24):
                    checksum.update(block)
        return checksum.hexdigest()
