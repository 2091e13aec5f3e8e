"""The `stageqp` command, which lies in the library."""

import ctypes
import os
import signal
import sys
from pathlib import Path


def main() -> int:
    # As any other program, it ends at once on Ctrl-C.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    files = (Path(__file__).parent / "_native").iterdir()
    library = ctypes.CDLL(str(next(file for file in files if file.suffix in (".so", ".dylib", ".dll"))))
    arguments = (ctypes.c_char_p * len(sys.argv))(*map(os.fsencode, sys.argv))
    return int(library.stageqp_private_command(len(arguments), arguments))


if __name__ == "__main__":
    sys.exit(main())
