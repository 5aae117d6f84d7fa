"""Files past the limits are refused under a cap on memory and on processor time."""

import json
import zipfile

from inputs import DATA, SQUARE, write
from support import run_python

from tests.files.test_tables import CELLS, workbook

CAPPED = r"""
import json, re, resource, sys
from matrixid.errors import InputError
from matrixid.files.load import load
import python_calamine, scipy.spatial  # libraries are loaded before the cap is set

used = 1024 * int(re.search(r"VmSize:\s*(\d+)", open("/proc/self/status").read())[1])
resource.setrlimit(resource.RLIMIT_AS, (used + 300_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (40, 40))
messages = []
for path in sys.argv[1:]:
    try:
        load(path)
        messages.append("accepted")
    except InputError as error:
        messages.append(str(error))
print(json.dumps(messages))
"""


def rewritten(tmp_path, change):
    """A workbook whose sheet's XML has been changed."""
    (plain := tmp_path / "plain.xlsx").write_bytes(workbook(data=CELLS))
    changed = tmp_path / "changed.xlsx"
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "sheet1" in name else old.read(name))
    return changed.read_bytes()


def test_past_the_limits(tmp_path):
    def source(text):
        return {"problem": f'{SQUARE}{DATA}[[experiment]]\nsource = "{text}"'}

    def table(content):
        return {"readings_csv": content}

    def sheet(old, new):
        return table(rewritten(tmp_path, lambda xml: xml.replace(old, new)))

    names = "experiment,x,y,u\n" + "".join(f"e{k},0,0,1\n" for k in range(20_000))
    cases = [
        (source("x+" * 400_000 + "x"), "characters"),
        (source("(" * 9000 + "x" + ")" * 9000), "nested"),
        (source("-" * 19_000 + "x"), "levels"),
        (source("2^" * 5000 + "x"), "levels"),
        (source("9^9^9^9^9"), "infinite"),
        (source("10^(10^10)*x"), "infinite"),
        ({"problem": "#" * 3_000_000}, "bytes"),
        ({"problem": "a = " + "[" * 900_000}, "too deeply"),
        ({"problem": "a." * 900_000 + "a = 1"}, "too deeply"),
        ({"problem": "a = " + "9" * 900_000}, "not valid TOML"),
        ({"problem": 'a = "' + ',"' * 400_000}, "not valid TOML"),
        ({"problem": SQUARE + DATA + "[[experiment]]\n" * 20_000}, "over 10,000 experiments"),
        ({"problem": SQUARE.replace("[4, 4]", "[100000, 100000]") + DATA}, "memory"),
        ({"problem": "[mesh]\ndisc = { radius = 1 }\nsize = 1e-7\n" + DATA}, "memory"),
        ({"problem": SQUARE + '[data]\nfile = "/dev/zero"'}, "not an ordinary file"),
        (table("x,y,u\n" + "0,0,1\n" * 3_000_000), "rows, but the limit"),
        (table("x,y,u\n" + "1" * 5_000_000), "a line of over"),
        (table("x,y,u" + ",a" * 100_000 + "\n0,0,1"), "does not name"),
        (table("x,y,u" + ",a" * 19_000 + "\n" + "0,0,1\n" * 100_000), "cell(s)"),
        (table('x,y,u\n0,0,"' + "1\n" * 500_000), "quotation mark"),
        (table("x y u\n" * 100_000), "no rows"),
        (table(("x,y" + ",a" * 100 + "\n") * 2000), "no column u"),
        (table(names), "over 10,000 experiments"),
        (sheet(b'r="D4"', b'r="XFD1048576"'), "cells up to its last used one"),
        (sheet(b"<sheetData>", b"<sheetData>" + b" " * 100_000_000), "cells, but the limit"),
    ]
    paths = []
    for k, (files, _) in enumerate(cases):
        (folder := tmp_path / str(k)).mkdir()
        paths.append(write(folder, **files))
    done = run_python("-c", CAPPED, *paths)
    assert done.returncode == 0, done.stderr
    for (_, cause), message in zip(cases, json.loads(done.stdout), strict=True):
        assert cause in message
        assert len(message) < 500
