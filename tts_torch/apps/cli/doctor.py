"""doctor."""

from argparse import Namespace

from tts_torch.apps.cli.common import report
from tts_torch.apps.doctor import Check, Workload, checks, devices, versions
from tts_torch.runtime.errors import TtsError


def _workload(benchmark: list[str] | None) -> Workload:
    if benchmark and len(benchmark) != 2:
        raise TtsError("--benchmark takes a model and a file of trees, or neither")
    return Workload.of_model(*benchmark) if benchmark else Workload.toy(benchmark is not None)


def _line(check: Check) -> str:
    times = "" if check.em_seconds is None else f"decode {check.decode_seconds:.3f} s, EM {check.em_seconds:.3f} s  "
    return f"  {check.backend:<7}{check.device:<8}{check.state:<10}{times}{check.detail}".rstrip()


def _table(workload: Workload, results: list[Check]) -> list[str]:
    """Write the results in Markdown, to be pasted into a report."""
    lines = [f"{workload.sentences:,} sentences and {workload.pairs:,} pairs:", ""]
    lines += ["| back end | device | decoding, sentences/s | EM, pairs/s | result |", "|---" * 5 + "|"]
    for check in results:
        jobs = (workload.sentences, check.decode_seconds), (workload.pairs, check.em_seconds)
        rates = [f"{count / seconds:,.0f}" if seconds else "" for count, seconds in jobs]
        outcome = ": ".join(filter(None, (check.state, check.detail.replace("|", "/"))))
        lines.append(f"| {' | '.join([check.backend, check.device, *rates, outcome])} |")
    return [*lines, ""]


def doctor(arguments: Namespace) -> None:
    packages, machines, workload = versions(), devices(), _workload(arguments.benchmark)
    results = list(checks(workload))
    lines = ["versions:", *(f"  {name:<10} {version}" for name, version in packages.items())]
    lines += ["devices:", *(f"  {name:<10} {about}" for name, about in machines.items())]
    lines += ["  cuda       none is visible"] * (len(machines) == 1)
    lines += ["back ends:", *map(_line, results)] if arguments.benchmark is None else _table(workload, results)
    faulty = [f"{check.backend} on {check.device}" for check in results if check.state in ("differs", "failed")]
    lines += [] if faulty else ["Every back end that is present agrees."]
    record = {"versions": packages, "devices": machines, "sentences": workload.sentences, "pairs": workload.pairs}
    report(arguments, record | {"backends": [check._asdict() for check in results]}, "\n".join(lines))
    if faulty:
        raise TtsError(f"do not use {', '.join(faulty)}: see its line above")
