"""The one kind of error that a user is meant to see, and how its message names an option."""


class TtsError(ValueError):
    """Bad input or a bad request. The message is whole, and names the file and line where there is one."""


class Spelling:
    """How messages name options in this process. Only the command line asks for flags."""

    as_flags = False


def spelt(option: str, value: object = None) -> str:
    """Write an option as its user would type it: `--encoding gbk` in a shell, and `encoding="gbk"` in a script."""
    if Spelling.as_flags:
        return f"--{option.replace('_', '-')}" + ("" if value is None or value is True else f" {value}")
    return f"{option}=" + ("" if value is None else f'"{value}"' if isinstance(value, str) else str(value))


def cause_of(error: BaseException) -> str:
    """Say in one line why a job stopped."""
    if isinstance(error, TtsError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, KeyboardInterrupt):
        return "it was interrupted"
    if isinstance(error, OSError):
        return f"{error.filename or '<stdout>'}: {error.strerror}" if error.strerror else str(error)
    return f"{type(error).__name__}: {error}".splitlines()[0]


def wraps_interrupt(error: BaseException, earlier: BaseException | None = None) -> bool:
    """Whether an error stands for a Ctrl-C, as when one lands in the import of an extension module.

    `earlier` is the exception that was being handled before the work began, and does not count.
    """
    seen = [earlier]
    link: BaseException | None = error
    while link is not None and link not in seen:
        if isinstance(link, KeyboardInterrupt):
            return True
        seen.append(link)
        link = link.__cause__ or link.__context__
    return False
