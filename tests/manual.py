"""Run a page of the manual in the working folder: python manual.py PAGE.md

Its bash, python and toml blocks run in order. A toml block is checked as part of a problem file,
and saved if its first line is a file name in a comment. `<!-- not tested: why -->` on the line
above skips a block. Nothing is imported beforehand, so snippets start as a reader's would.
Where a block has only plain matrixid commands, they run in this process, which saves their start.
"""

import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

BLOCK = re.compile(r"^( *<!-- not tested: .*-->\n)? *```(\w*)\n((?s:.*?))^ *```", re.MULTILINE)
# These set up a machine or a checkout, which a test must leave alone.
SET_UP = re.compile(
    r"^(\w+=\S* )*(sudo )?(\S*python\S* -m )?(\S*/)?"
    r"(make|pip|venv|git|docker|conda|sbatch|apt|apt-get)\b.*$",
    re.MULTILINE,
)
PLAIN = re.compile(r"(matrixid [^|&;<>$*`\n]*\n)+")


def blocks(text):
    found = BLOCK.findall(text)
    return [(language, textwrap.dedent(code)) for skip, language, code in found if not skip]


def run_page(text):
    namespace = {"__name__": "__main__"}
    for language, code in blocks(text):
        if language == "bash" and PLAIN.fullmatch(code):
            from matrixid.cli.app import app

            for line in code.splitlines():
                assert not app(shlex.split(line, comments=True)[1:], standalone_mode=False), line
        elif language == "bash":
            script = SET_UP.sub("", code.replace("\\\n", " "))
            command = ["bash", "-e", "-o", "pipefail", "-c", script]
            done = subprocess.run(command, capture_output=True, text=True, timeout=600)
            assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"
        elif language == "python":
            exec(code, namespace)
        elif language == "toml":
            from matrixid.files.problem_file.document import read_document

            named = re.match(r"# ([\w-]+\.toml)\n", code)
            path = Path(named[1] if named else "fragment.toml")
            path.write_text(code, encoding="utf-8")
            read_document(path, [])


if __name__ == "__main__":
    run_page(Path(sys.argv[1]).read_text(encoding="utf-8"))
