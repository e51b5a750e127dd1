"""Whether an emulator can be trusted: refits without some runs, and advice."""
