"""PropBank's frame files, in a folder or a tar archive."""

import lzma
import tarfile
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log


def _is_xml(name: str) -> bool:
    return name.lower().endswith(".xml")


def _documents(path: Path) -> Iterator[tuple[str, bytes]]:
    if path.is_dir() or _is_xml(path.name):
        files = sorted(path.rglob("*")) if path.is_dir() else [path]
        yield from ((str(file), file.read_bytes()) for file in files if _is_xml(file.name))
        return
    with tarfile.open(path) as archive:
        for member in archive:
            if _is_xml(member.name) and (stream := archive.extractfile(member)):
                yield f"{path}/{member.name}", stream.read()


def _thematic_role(role: ElementTree.Element) -> str | None:
    names = [link.text for link in role.iter("rolelink") if link.get("resource") == "VerbNet"]
    names += [link.get("vntheta") for link in role.iter("vnrole")]  # The layout before PropBank 3.4.
    counts = Counter("_".join(name.lower().split()) for name in names if name and name.strip())
    return counts.most_common(1)[0][0] if counts else None


def read_rolesets(path: PathLike) -> dict[str, dict[str, str]]:
    """Read, for each sense such as `give.01`, the VerbNet role of each numbered argument that has one."""
    rolesets = {}
    try:
        for name, document in _documents(Path(path)):
            try:
                root = ElementTree.fromstring(document)
            except (ElementTree.ParseError, ValueError, LookupError) as error:
                log.warning("%s: skipped, as it cannot be read as XML: %s", name, error)
                continue
            for roleset in root.iter("roleset"):
                roles = {f"ARG{role.get('n')}": _thematic_role(role) for role in roleset.iter("role")}
                rolesets[roleset.get("id", "")] = {
                    key: value for key, value in roles.items() if value and key[3:].isdigit()
                }
    except (OSError, EOFError, tarfile.TarError, lzma.LZMAError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or "it is not a folder or a whole tar archive"
        raise TtsError(f"{path}: cannot read the frame files: {cause}") from None
    if not rolesets:
        raise TtsError(f"{path}: there are no PropBank rolesets in it: give the folder of its XML frame files")
    return rolesets
