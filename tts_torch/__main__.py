"""`python -m tts_torch`, which is also how torchrun starts the program."""

from tts_torch.apps.cli.main import run

run()
