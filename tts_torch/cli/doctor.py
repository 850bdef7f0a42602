"""doctor."""

from argparse import Namespace

from tts_torch.cli.common import report
from tts_torch.doctor import checks, devices, versions
from tts_torch.errors import TtsError


def doctor(arguments: Namespace) -> None:
    packages, machines, results = versions(), devices(), list(checks())
    lines = ["versions:", *(f"  {name:<10} {version}" for name, version in packages.items())]
    lines += ["devices:", *(f"  {name:<10} {about}" for name, about in machines.items())]
    lines += ["  cuda       none is visible"] * (len(machines) == 1) + ["back ends:"]
    for check in results:
        times = (
            "" if check.em_seconds is None else f"decode {check.decode_seconds:.3f} s, EM {check.em_seconds:.3f} s  "
        )
        lines.append(f"  {check.backend:<7}{check.device:<8}{check.state:<10}{times}{check.detail}".rstrip())
    faulty = [f"{check.backend} on {check.device}" for check in results if check.state in ("differs", "failed")]
    lines += [] if faulty else ["Every back end that is present agrees."]
    record = {"versions": packages, "devices": machines, "backends": [check._asdict() for check in results]}
    report(arguments, record, "\n".join(lines))
    if faulty:
        raise TtsError(f"do not use {', '.join(faulty)}: see its line above")
